"""Binary posteriors, whose frames have varying lengths. Every number in one follows a byte that gives its size, 4."""

from libc.string cimport memcpy

import numpy as np


def posterior_lengths(const unsigned char[::1] data, int num_frames):
    if data.shape[0] < 5 * <Py_ssize_t>num_frames:
        return None
    cdef int[::1] lengths = np.empty(num_frames, np.int32)
    cdef Py_ssize_t at = 0
    cdef int frame
    for frame in range(num_frames):
        if data.shape[0] - at < 5:
            return None
        memcpy(&lengths[frame], &data[at + 1], 4)
        if lengths[frame] < 0:
            raise ValueError("a frame has a negative number of entries")
        at += 5 + 10 * <Py_ssize_t>lengths[frame]
    return lengths.base
