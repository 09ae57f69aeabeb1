"""Carries scores up from cells to arcs, and weights back down. NumPy's bincount and reduceat hold the GIL.

A *cell* is a distinct (frame, pdf) pair, and an *entry* a distinct (frame, transition-id) pair.
Indices are not checked.
"""

cimport cython
from libc.math cimport fabsf

import numpy as np


ctypedef fused number:
    int
    float
    double


def gather(const int[::1] index, const number[::1] values):
    """Returns `values[index]`, without first widening `index` as NumPy would. Releases the GIL.

    Args:
        index: (n,), read. Places in `values`.
        values: (size,) of int32, float32 or float64, read.

    Returns:
        (n,), of the type of `values`.
    """
    cdef number[::1] result = np.empty(index.shape[0], values.base.dtype)
    cdef Py_ssize_t i
    with nogil:
        for i in range(index.shape[0]):
            result[i] = values[index[i]]
    return result.base


def gather_less(const int[::1] index, const double[::1] values, double scale, const float[::1] costs):
    """Returns `values[index] - scale * costs`, in one pass. Releases the GIL.

    Args:
        index: (n,), read. Places in `values`, such as each arc's segment.
        values: (size,), read.
        scale: The factor on the costs.
        costs: (n,), read.

    Returns:
        (n,) float64.
    """
    cdef double[::1] result = np.empty(index.shape[0])
    cdef Py_ssize_t i
    with nogil:
        for i in range(index.shape[0]):
            result[i] = values[index[i]] - scale * costs[i]
    return result.base


def sum_rows(const int[::1] offsets, const int[::1] index, const cython.floating[::1] values):
    """Sums `values[index]` over each row of a ragged `index`. Releases the GIL.

    Args:
        offsets: (rows + 1,), read. Row r is `index[offsets[r]:offsets[r + 1]]`.
        index: (n,), read. Places in `values`, such as the entry at each frame of each segment.
        values: (size,) of float32 or float64, read.

    Returns:
        (rows,) float64.
    """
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
    """Sums the weights that have each index: the transpose of `gather`. Releases the GIL.

    Args:
        index: (n,), read. Each is below `size`.
        weights: (n,), read.
        size: The length of the result.

    Returns:
        (size,) float64.
    """
    cdef double[::1] sums = np.zeros(size)
    cdef Py_ssize_t i
    with nogil:
        for i in range(index.shape[0]):
            sums[index[i]] += weights[i]
    return sums.base


def spread_rows(const int[::1] offsets, const int[::1] index, const double[::1] weights, Py_ssize_t size, double least):
    """Adds each row's weight to every place that the row lists: the transpose of `sum_rows`. Releases the GIL.

    Args:
        offsets: (rows + 1,), read. Row r is `index[offsets[r]:offsets[r + 1]]`.
        index: (n,), read. Each is below `size`.
        weights: (rows,), read.
        size: The length of the result.
        least: Rows whose weight is no larger than this in magnitude are left out.

    Returns:
        (size,) float32.
    """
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
    """Turns signed weights of entries into numerator and denominator weights of cells. Releases the GIL.

    Args:
        weights: (cells + extras,), read. The weight of each cell's first entry, and then those of the extra entries,
            as `numbering.number_by_pdf` numbers them.
        extra_cell: (extras,), read. The cell of each extra entry.

    Returns:
        Two (cells,) float32: the sum of each cell's positive weights, and of the magnitudes of its negative ones.
    """
    cdef Py_ssize_t i, size = weights.shape[0] - extra_cell.shape[0]
    cdef float[::1] positive = np.empty(size, np.float32), negative = np.empty(size, np.float32)
    cdef float *sums[2]
    sums[0], sums[1] = &positive[0], &negative[0]
    # Signs cannot be predicted, so neither loop branches: (|w| + w) / 2 is max(w, 0), and `w < 0` indexes `sums`.
    with nogil:
        for i in range(size):
            positive[i] = <float>0.5 * (fabsf(weights[i]) + weights[i])
            negative[i] = positive[i] - weights[i]
        for i in range(extra_cell.shape[0]):
            sums[weights[size + i] < 0][extra_cell[i]] += fabsf(weights[size + i])
    return positive.base, negative.base


def max_by_index(const int[::1] index, const float[::1] values, Py_ssize_t size):
    """Finds the largest of the values that have each index. Releases the GIL.

    Args:
        index: (n,), read. Each is below `size`.
        values: (n,), read.
        size: The length of the result.

    Returns:
        (size,) float32, with the lowest finite float32 at an index that does not occur.
    """
    cdef float[::1] largest = np.full(size, np.finfo(np.float32).min)
    cdef Py_ssize_t i
    with nogil:
        for i in range(index.shape[0]):
            largest[index[i]] = max(largest[index[i]], values[i])
    return largest.base


def all_within(const int[::1] values, int least, int most):
    """Returns whether all of `values`, (n,) and only read, lie between `least` and `most` inclusive.

    Holds the GIL. It is for short arrays, where NumPy's min and max take longer to hand the GIL over than to run.
    """
    cdef Py_ssize_t i
    cdef int outside = 0
    for i in range(values.shape[0]):
        # No early exit, so that the compiler vectorises the loop.
        outside |= (values[i] < least) | (values[i] > most)
    return not outside
