"""Pads an utterance, drops the GIL and calls the vector loop in projection.h."""

from libc.string cimport memcpy
from libcpp.vector cimport vector


cdef extern from "projection.h" nogil:
    cdef struct Task "projection::Task":
        int frames, input_dim, depth, output_dim, width
        const float *input
        const float *weights
        float *output

    const int SPARE_FRAMES "projection::kRows"
    const int VECTORS "projection::kVectors"
    bint cpu_supports "simd::supports"(int lanes)
    void run "projection::project"(const Task &task, int lanes) except +

WIDTH_MULTIPLE = 16 * VECTORS


def project(
    int lanes, const float[:, ::1] features, int left, int right, const float[:, ::1] weights, float[:, ::1] out
):
    cdef Py_ssize_t frames = features.shape[0], dim = features.shape[1], row
    if not cpu_supports(lanes) or weights.shape[1] % WIDTH_MULTIPLE or weights.shape[1] < out.shape[1]:
        raise ValueError("the weights are not laid out for this CPU")
    if frames == 0 or out.shape[0] != frames or weights.shape[0] != (left + 1 + right) * dim + 1:
        raise ValueError("the features, weights and output do not agree in shape")
    cdef vector[float] padded = vector[float]((left + frames + right + SPARE_FRAMES) * dim)
    cdef Task task = Task(
        frames, dim, weights.shape[0] - 1, out.shape[1], weights.shape[1], padded.data(), &weights[0, 0], &out[0, 0]
    )
    with nogil:
        memcpy(&padded[left * dim], &features[0, 0], 4 * frames * dim)
        for row in range(left):
            memcpy(&padded[row * dim], &features[0, 0], 4 * dim)
        for row in range(left + frames, left + frames + right):
            memcpy(&padded[row * dim], &features[frames - 1, 0], 4 * dim)
        run(task, lanes)
