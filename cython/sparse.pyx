"""Carries scores up from cells to arcs, and weights back down. NumPy's bincount and reduceat hold the GIL."""

cimport cython

import numpy as np


def gather(const int[::1] index, const cython.floating[::1] values):
    cdef cython.floating[::1] result = np.empty(index.shape[0], np.float32 if cython.floating is float else np.float64)
    cdef Py_ssize_t i
    with nogil:
        for i in range(index.shape[0]):
            result[i] = values[index[i]]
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


def sum_by_sign(const int[::1] index, const float[::1] weights, Py_ssize_t size):
    cdef float[::1] positive = np.zeros(size, np.float32), negative = np.zeros(size, np.float32)
    cdef float *sums[2]
    cdef Py_ssize_t i
    sums[0], sums[1] = &positive[0], &negative[0]
    with nogil:
        for i in range(index.shape[0]):
            sums[weights[i] < 0][index[i]] += abs(weights[i])
    return positive.base, negative.base


def max_by_index(const int[::1] index, const float[::1] values, Py_ssize_t size):
    cdef float[::1] largest = np.full(size, np.finfo(np.float32).min)
    cdef Py_ssize_t i
    with nogil:
        for i in range(index.shape[0]):
            largest[index[i]] = max(largest[index[i]], values[i])
    return largest.base
