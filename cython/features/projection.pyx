"""Checks shapes, drops the GIL and calls the vector loop in projection.h for each utterance."""

from libc.math cimport fabsf
from libcpp.vector cimport vector

import numpy as np


cdef extern from "projection.h" nogil:
    cdef struct Task "projection::Task":
        int frames, input_dim, left, right, output_dim, width
        const float *input
        const float *weights
        const int *wanted
        int num_wanted, first_frame
        float *output

    bint cpu_supports "simd::supports"(int lanes)
    void run "projection::project"(const Task &task, int lanes) except +

WIDTH_MULTIPLE = 16


def project(int lanes, list utterances, int dim, const int[::1] wanted):
    """Splices the frames around each wanted frame, appends a 1, and multiplies by the utterance's weights.

    An utterance's first and last frames are repeated to fill the window. Releases the GIL after checking shapes.

    Args:
        lanes: The floats per vector, which chooses the instruction set.
        utterances: Tuples of (features, left, right, weights), all read. `features` is (frames, input_dim). `left`
            and `right` are the frames of context. `weights` is ((left + 1 + right) * input_dim + 1, width), where
            `width` is at least `dim` and a multiple of WIDTH_MULTIPLE.
        dim: The dimension of the result.
        wanted: (n,), read. Frames in increasing order, numbered through the utterances end to end.

    Returns:
        (n, dim) float32.

    Raises:
        ValueError: If the CPU lacks the instructions, shapes disagree, or `wanted` is out of order or range.
    """
    cdef float[:, ::1] out = np.empty((wanted.shape[0], dim), np.float32)
    cdef const float[:, ::1] features, weights
    cdef vector[Task] tasks
    cdef Py_ssize_t i, begin, end = 0
    cdef int left, right, first_frame = 0
    for features, left, right, weights in utterances:
        if not cpu_supports(lanes) or weights.shape[1] % WIDTH_MULTIPLE or weights.shape[1] < dim:
            raise ValueError("the weights are not laid out for this CPU")
        if features.shape[0] == 0 or weights.shape[0] != (left + 1 + right) * features.shape[1] + 1:
            raise ValueError("the features and weights do not agree in shape")
        begin = end
        while end < wanted.shape[0] and first_frame <= wanted[end] < first_frame + features.shape[0]:
            end += 1
        tasks.push_back(Task(
            features.shape[0], features.shape[1], left, right, dim, weights.shape[1],
            &features[0, 0], &weights[0, 0], &wanted[begin], end - begin, first_frame, &out[begin, 0],
        ))
        first_frame += features.shape[0]
    if end < wanted.shape[0]:
        raise ValueError("the frames are out of order, or out of range")
    with nogil:
        for i in range(<Py_ssize_t>tasks.size()):
            run(tasks[i], lanes)
    return out.base


def all_below(const float[:, ::1] values, float limit):
    """Returns whether all of `values`, (rows, columns) and only read, are below `limit` in magnitude. NaN is not.

    Holds the GIL, since handing it over would take longer than checking one utterance.
    """
    cdef const float *flat = &values[0, 0]
    cdef Py_ssize_t i
    cdef int others = 0
    for i in range(values.shape[0] * values.shape[1]):
        # No early exit, so that the compiler vectorises the loop. NaN fails the comparison.
        others |= not fabsf(flat[i]) < limit
    return not others
