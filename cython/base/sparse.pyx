"""Carries scores up from cells to arcs, and weights back down. NumPy's bincount and reduceat hold the GIL."""

cimport cython
from libc.math cimport fabsf

import numpy as np


ctypedef fused number:
    int
    float
    double


def gather(const int[::1] index, const number[::1] values):
    cdef number[::1] result = np.empty(index.shape[0], values.base.dtype)
    cdef Py_ssize_t i
    with nogil:
        for i in range(index.shape[0]):
            result[i] = values[index[i]]
    return result.base


def gather_less(const int[::1] index, const double[::1] values, double scale, const float[::1] costs):
    cdef double[::1] result = np.empty(index.shape[0])
    cdef Py_ssize_t i
    with nogil:
        for i in range(index.shape[0]):
            result[i] = values[index[i]] - scale * costs[i]
    return result.base


def sum_rows(const int[::1] offsets, const int[::1] index, const cython.floating[::1] values):
    cdef double[::1] sums = np.empty(offsets.shape[0] - 1)
    cdef Py_ssize_t row, i
    cdef double total
    with nogil:
        for row in range(sums.shape[0]):
            total = 0
            for i in range(offsets[row], offsets[row + 1]):
                total += values[index[i]]
            sums[row] = total
    return sums.base


def sum_by_index(const int[::1] index, const double[::1] weights, Py_ssize_t size):
    cdef double[::1] sums = np.zeros(size)
    cdef Py_ssize_t i
    with nogil:
        for i in range(index.shape[0]):
            sums[index[i]] += weights[i]
    return sums.base


def spread_rows(const int[::1] offsets, const int[::1] index, const double[::1] weights, Py_ssize_t size, double least):
    cdef float[::1] sums = np.zeros(size, np.float32)
    cdef Py_ssize_t row, i
    cdef float weight
    with nogil:
        for row in range(weights.shape[0]):
            if abs(weights[row]) > least:
                weight = weights[row]
                for i in range(offsets[row], offsets[row + 1]):
                    sums[index[i]] += weight
    return sums.base


def split_by_sign(const float[::1] weights, const int[::1] extra_cell):
    cdef Py_ssize_t i, size = weights.shape[0] - extra_cell.shape[0]
    cdef float[::1] positive = np.empty(size, np.float32), negative = np.empty(size, np.float32)
    cdef float *sums[2]
    sums[0], sums[1] = &positive[0], &negative[0]
    with nogil:
        for i in range(size):
            positive[i] = <float>0.5 * (fabsf(weights[i]) + weights[i])
            negative[i] = positive[i] - weights[i]
        for i in range(extra_cell.shape[0]):
            sums[weights[size + i] < 0][extra_cell[i]] += fabsf(weights[size + i])
    return positive.base, negative.base


def max_by_index(const int[::1] index, const float[::1] values, Py_ssize_t size):
    cdef float[::1] largest = np.full(size, np.finfo(np.float32).min)
    cdef Py_ssize_t i
    with nogil:
        for i in range(index.shape[0]):
            largest[index[i]] = max(largest[index[i]], values[i])
    return largest.base


def all_within(const int[::1] values, int least, int most):
    cdef Py_ssize_t i
    cdef int outside = 0
    for i in range(values.shape[0]):
        outside |= (values[i] < least) | (values[i] > most)
    return not outside
