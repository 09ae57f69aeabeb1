"""Averages over the Gaussians of diagonal mixtures, weighted by their posteriors."""

from libc.math cimport INFINITY, expf
from libcpp.vector cimport vector

import numpy as np

cdef float NEGLIGIBLE = -12  # a Gaussian whose log-likelihood is this far below its mixture's best is passed over


cdef inline float distance(const float *x, const float *mean, const float *precision, Py_ssize_t dim) noexcept nogil:
    """With several partial sums, which the compiler puts in vectors."""
    cdef float[8] parts = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t i, j
    for i in range(0, dim - 7, 8):
        for j in range(8):
            parts[j] += (x[i + j] - mean[i + j]) * (x[i + j] - mean[i + j]) * precision[i + j]
    for i in range(dim - dim % 8, dim):
        parts[0] += (x[i] - mean[i]) * (x[i] - mean[i]) * precision[i]
    return ((parts[0] + parts[4]) + (parts[2] + parts[6])) + ((parts[1] + parts[5]) + (parts[3] + parts[7]))


def expected_rows(
    const int[::1] offsets,
    const float[::1] peaks,
    const float[:, ::1] means,
    const float[:, ::1] precisions,
    const float[:, ::1] features,
    const int[::1] pdf,
    const int[::1] frame,
    const float[::1] weight,
    const float[:, ::1] table,
):
    """For each frame, the sum over its cells of their weight times the expected row of `table`. It gives up the GIL.

    The Gaussians of pdf j are rows `offsets[j]` up to `offsets[j + 1]` of `peaks` (the log of each weighted Gaussian at
    its mean), `means`, `precisions` and `table`. A cell is an element of `pdf`, `frame` and `weight`. All are only
    read. Returns float32 of shape (frames of `features`, columns of `table`).
    """
    cdef Py_ssize_t dim = features.shape[1], cell, d
    if means.shape[1] != dim or precisions.shape[1] != dim or table.shape[0] != means.shape[0]:
        raise ValueError("the model differs from the features in dimension, or from the table in size")
    cdef float[:, ::1] sums = np.zeros((features.shape[0], table.shape[1]), np.float32)
    cdef vector[float] share = vector[float](peaks.shape[0])
    cdef const float *x
    cdef const float *row
    cdef float *into
    cdef float best, total, scale
    cdef int g
    with nogil:
        for cell in range(pdf.shape[0]):
            x, into, best, total = &features[frame[cell], 0], &sums[frame[cell], 0], -INFINITY, 0
            for g in range(offsets[pdf[cell]], offsets[pdf[cell] + 1]):
                share[g] = peaks[g] - <float>0.5 * distance(x, &means[g, 0], &precisions[g, 0], dim)
                best = max(best, share[g])
            for g in range(offsets[pdf[cell]], offsets[pdf[cell] + 1]):
                share[g] = expf(share[g] - best) if share[g] - best > NEGLIGIBLE else 0
                total += share[g]
            for g in range(offsets[pdf[cell]], offsets[pdf[cell] + 1]):
                if share[g]:
                    row, scale = &table[g, 0], weight[cell] * share[g] / total
                    for d in range(table.shape[1]):
                        into[d] += scale * row[d]
    return sums.base
