"""The features of segments: their likelihoods under competitor HMMs, and their derivatives; and products with weights."""

from libc.math cimport INFINITY, expf
from libc.string cimport memset
from libcpp.vector cimport vector

import numpy as np

from vectors cimport to_ints


cdef class CompetingHmms:
    cdef const int[::1] hmm_set, start, length, way_offsets
    cdef const int[:, :, ::1] pdfs
    cdef const int[:, ::1] shape, ways
    cdef int[:, ::1] cell  # by pdf and frame; a run of frames has consecutive cells
    cdef readonly object cell_offsets, cell_frame

    def __init__(self, hmm_set, start, length, pdfs, shape, way_offsets, ways, int num_pdfs, int num_frames):
        self.hmm_set, self.start, self.length = hmm_set, start, length
        self.pdfs, self.shape, self.way_offsets, self.ways = pdfs, shape, way_offsets, ways
        self.cell = np.empty((num_pdfs, num_frames), np.int32)
        cdef unsigned char[:, ::1] needed = np.zeros((num_pdfs, num_frames), np.uint8)
        cdef vector[int] offsets, frames
        cdef Py_ssize_t span, i
        cdef const int *listed
        cdef int pdf, frame
        with nogil:
            for span in range(self.hmm_set.shape[0]):
                listed = &self.pdfs[self.hmm_set[span], 0, 0]
                for i in range(self.pdfs.shape[1] * self.pdfs.shape[2] * self.is_longest(span)):
                    if listed[i] >= 0:
                        memset(&needed[listed[i], self.start[span]], 1, self.length[span])
            for pdf in range(num_pdfs):
                offsets.push_back(frames.size())
                for frame in range(num_frames):
                    if needed[pdf, frame]:
                        self.cell[pdf, frame] = frames.size()
                        frames.push_back(frame)
            offsets.push_back(frames.size())
        self.cell_offsets, self.cell_frame = to_ints(offsets), to_ints(frames)

    cdef inline bint is_longest(self, Py_ssize_t span) noexcept nogil:
        """Of the spans with its hmm_set and start, which one pass serves."""
        return (
            span + 1 == self.hmm_set.shape[0]
            or self.hmm_set[span + 1] != self.hmm_set[span]
            or self.start[span + 1] != self.start[span]
        )

    def best_paths(self, const float[::1] log_likelihoods):
        if log_likelihoods.shape[0] != len(self.cell_frame):
            raise ValueError("need a log-likelihood for each cell")
        cdef float[:, ::1] scores = np.full((self.hmm_set.shape[0], self.pdfs.shape[1]), -INFINITY, np.float32)
        cdef vector[float] work = vector[float](2 * self.pdfs.shape[2] + 2)
        cdef vector[int] cells = vector[int](self.pdfs.shape[2])
        cdef Py_ssize_t first = 0, last
        cdef int competitor
        with nogil:
            for last in range(self.hmm_set.shape[0]):
                if self.is_longest(last):
                    for competitor in range(self.pdfs.shape[1]):
                        self.viterbi(first, last, competitor, &log_likelihoods[0], cells.data(), work.data(), scores)
                    first = last + 1
        return scores.base

    cdef inline void viterbi(
        self, Py_ssize_t span, Py_ssize_t last, int competitor, const float *emission, int *cells, float *reach,
        float[:, ::1] scores
    ) noexcept nogil:
        """Scores the spans from `span` to `last`. `reach` is by state and then the exit, before a frame is emitted."""
        cdef const int *pdfs = &self.pdfs[self.hmm_set[span], competitor, 0]
        cdef int shape = self.shape[self.hmm_set[span], competitor], states = 0, state, frame, way
        cdef const int *ways = &self.ways[self.way_offsets[shape], 0]
        cdef int num_ways = self.way_offsets[shape + 1] - self.way_offsets[shape]
        cdef float *emitted = reach + self.pdfs.shape[2] + 1
        while states < self.pdfs.shape[2] and pdfs[states] >= 0:
            cells[states], reach[states] = self.cell[pdfs[states], self.start[span]], -INFINITY
            states += 1
        reach[0] = 0
        for frame in range(self.length[last] if states else 0):
            for state in range(states):
                emitted[state], reach[state] = reach[state] + emission[cells[state] + frame], -INFINITY
            reach[states] = -INFINITY
            for way in range(num_ways):
                reach[ways[2 * way + 1]] = max(reach[ways[2 * way + 1]], emitted[ways[2 * way]])
            if frame + 1 == self.length[span]:
                scores[span, competitor] = reach[states]
                span += 1


def mean_derivatives(
    const int[::1] offsets,
    const float[::1] peaks,
    const float[:, ::1] means,
    const float[:, ::1] precisions,
    const float[:, ::1] features,
    const int[::1] pdf,
    const int[::1] frame,
):
    cdef Py_ssize_t dim = features.shape[1], cell, d
    if means.shape[1] != dim or precisions.shape[1] != dim:
        raise ValueError("the model differs from the features in dimension")
    cdef float[:, ::1] result = np.zeros((pdf.shape[0], dim), np.float32)
    cdef vector[float] share = vector[float](peaks.shape[0])
    cdef const float *x
    cdef float distance, best, total, weight
    cdef int g
    with nogil:
        for cell in range(pdf.shape[0]):
            x, best, total = &features[frame[cell], 0], -INFINITY, 0
            for g in range(offsets[pdf[cell]], offsets[pdf[cell] + 1]):
                distance = 0
                for d in range(dim):
                    distance += (x[d] - means[g, d]) * (x[d] - means[g, d]) * precisions[g, d]
                share[g] = peaks[g] - 0.5 * distance
                best = max(best, share[g])
            for g in range(offsets[pdf[cell]], offsets[pdf[cell] + 1]):
                share[g] = expf(max(share[g] - best, -40))
                total += share[g]
            for g in range(offsets[pdf[cell]], offsets[pdf[cell] + 1]):
                weight = share[g] / total
                for d in range(dim):
                    result[cell, d] += weight * (x[d] - means[g, d]) * precisions[g, d]
    return result.base


def sum_into_rows(const int[::1] row, const int[::1] index, const float[:, ::1] values, Py_ssize_t size):
    cdef float[:, ::1] sums = np.zeros((size, values.shape[1]), np.float32)
    cdef Py_ssize_t i, d
    with nogil:
        for i in range(row.shape[0]):
            for d in range(values.shape[1]):
                sums[row[i], d] += values[index[i], d]
    return sums.base


def dot_by_class(const float[:, ::1] features, const int[::1] classes, const double[:, ::1] weights):
    if weights.shape[1] != features.shape[1]:
        raise ValueError("the weights differ from the features in dimension")
    cdef double[::1] products = np.empty(features.shape[0])
    cdef Py_ssize_t i, d
    cdef double total
    with nogil:
        for i in range(features.shape[0]):
            total = 0
            for d in range(features.shape[1]):
                total += weights[classes[i], d] * features[i, d]
            products[i] = total
    return products.base


def sum_by_class(const float[:, ::1] features, const int[::1] classes, const double[::1] weights, Py_ssize_t size):
    cdef double[:, ::1] sums = np.zeros((size, features.shape[1]))
    cdef Py_ssize_t i, d
    cdef double weight
    with nogil:
        for i in range(features.shape[0]):
            weight = weights[i]
            for d in range(features.shape[1]):
                sums[classes[i], d] += weight * features[i, d]
    return sums.base
