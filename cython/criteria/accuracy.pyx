"""Accuracies of hypotheses that can be read off the reference's times."""

from libcpp.vector cimport vector

import numpy as np


def matching_frames(
    const int[::1] start, const int[::1] offsets, const int[::1] ids, const int[::1] label, const int[::1] wanted
):
    cdef int[::1] matches = np.empty(start.shape[0], np.int32)
    cdef Py_ssize_t segment, i, shift
    cdef int count
    with nogil:
        for segment in range(start.shape[0]):
            count, shift = 0, start[segment] - offsets[segment]
            for i in range(offsets[segment], offsets[segment + 1]):
                count += label[ids[i]] == wanted[i + shift]
            matches[segment] = count
    return matches.base


def overlap_accuracy(
    const int[::1] label,
    const int[::1] start,
    const int[::1] end,
    const int[::1] reference_label,
    const int[::1] reference_start,
    const int[::1] reference_end,
    int num_frames,
    double insertion,
):
    cdef double[::1] accuracy = np.zeros(label.shape[0])
    cdef Py_ssize_t q, z, frame = 0, count = reference_label.shape[0]
    cdef vector[int] first = vector[int](num_frames + 1, count)  # the first reference that ends after each frame
    cdef double best, overlap
    with nogil:
        for z in range(count):
            while frame < reference_end[z]:
                first[frame] = z
                frame += 1
        for q in range(label.shape[0]):
            if label[q] == 0:
                continue
            best, z = 0, first[start[q]]
            while z < count and reference_start[z] < end[q]:
                overlap = min(end[q], reference_end[z]) - max(start[q], reference_start[z])
                overlap /= reference_end[z] - reference_start[z]
                best = max(best, overlap * (insertion + (label[q] == reference_label[z])))
                z += 1
            accuracy[q] = best - insertion
    return accuracy.base
