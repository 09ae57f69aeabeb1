"""Checks shapes, drops the GIL and calls the vector loop in projection.h for each utterance."""

from libcpp.vector cimport vector

import numpy as np


cdef extern from "projection.h" nogil:
    cdef struct Task "projection::Task":
        int frames, input_dim, left, right, output_dim, width
        const float *input
        const float *weights
        float *output
        float *energy

    const int VECTORS "projection::kVectors"
    bint cpu_supports "simd::supports"(int lanes)
    void run "projection::project"(const Task &task, int lanes) except +

WIDTH_MULTIPLE = 16 * VECTORS


def project(int lanes, list utterances, int dim):
    cdef float[:, ::1] out = np.empty((sum([len(each[0]) for each in utterances]), dim), np.float32)
    cdef float[::1] energy = np.zeros(len(utterances), np.float32)
    cdef const float[:, ::1] features, weights
    cdef vector[Task] tasks
    cdef Py_ssize_t i, done = 0
    cdef int left, right
    for features, left, right, weights in utterances:
        if not cpu_supports(lanes) or weights.shape[1] % WIDTH_MULTIPLE or weights.shape[1] < dim:
            raise ValueError("the weights are not laid out for this CPU")
        if features.shape[0] == 0 or weights.shape[0] != (left + 1 + right) * features.shape[1] + 1:
            raise ValueError("the features and weights do not agree in shape")
        tasks.push_back(Task(
            features.shape[0], features.shape[1], left, right, dim, weights.shape[1],
            &features[0, 0], &weights[0, 0], &out[done, 0], &energy[tasks.size()],
        ))
        done += features.shape[0]
    with nogil:
        for i in range(energy.shape[0]):
            run(tasks[i], lanes)
    return out.base, np.isfinite(energy)
