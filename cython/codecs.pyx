"""The small loops of reading Kaldi's files."""

from libc.string cimport memcpy

import numpy as np


def posterior_lengths(const unsigned char[::1] data, int num_frames):
    # Every number follows a byte that gives its size, 4. A frame is a count, and that many pairs.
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


def parse_naturals(const unsigned char[::1] text):
    cdef int[::1] values = np.empty(text.shape[0] // 2 + 1, np.int32)
    cdef Py_ssize_t at = 0, start, count = 0, size = text.shape[0]
    cdef unsigned value
    cdef bint plain = True
    with nogil:
        while at < size and plain:
            start, value = at, 0
            while at < size and <unsigned char>(text[at] - c"0") < 10:
                value = 10 * value + (text[at] - c"0")
                at += 1
            values[count] = value
            count += at > start
            plain = at - start < 10 and (at == size or text[at] == c" " or c"\t" <= text[at] <= c"\r")
            at += 1
    return values.base[:count].copy() if plain else None


def look_up_columns(const unsigned char[:, ::1] codes, const float[:, ::1] tables):
    if tables.shape[0] != codes.shape[0] or tables.shape[1] != 256:
        raise ValueError("need a table of 256 values for each column")
    cdef float[:, ::1] matrix = np.empty((codes.shape[1], codes.shape[0]), np.float32)
    cdef Py_ssize_t row, column
    with nogil:
        for row in range(codes.shape[1]):
            for column in range(codes.shape[0]):
                matrix[row, column] = tables[column, codes[column, row]]
    return matrix.base
