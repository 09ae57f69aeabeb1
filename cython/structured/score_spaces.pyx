"""The features of segments (likelihoods under competing HMMs, and derivatives), and their products with weights."""

from libc.math cimport INFINITY, expf
from libc.string cimport memset
from libcpp.vector cimport vector

import numpy as np

from vectors cimport to_ints


cdef class CompetingHmms:
    """Runs every HMM of a set of competitors over each of some spans of one utterance.

    The constructor finds the cells, or (pdf, frame) pairs, that this needs, and releases the GIL to do so. Its arrays
    are int32, and are kept and only read. Spans are distinct, not empty, and sorted by start, set and length. The
    arrays from `pdfs` to `ways` are the fields of a `CompetitorSets`.

    Args:
        hmm_set, start, length: (spans,). Each span's set of competitors, first frame and number of frames.
        pdfs: (sets, competitors, most states). Each state's pdf; negative after an HMM's last state.
        shape: (sets, competitors). Each HMM's topology.
        way_offsets: (topologies + 1,). Where each topology's transitions begin.
        ways: (way_offsets[-1], 2). Transitions, as rows of state and next state. The exit follows the last state.
        num_pdfs: Every pdf is below this.
        num_frames: Of the utterance.

    Attributes:
        cell_offsets: (num_pdfs + 1,) int32. Where each pdf's cells begin.
        cell_frame: (cells,) int32. Each cell's frame.
    """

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
                if not self.is_longest(span):
                    continue
                listed = &self.pdfs[self.hmm_set[span], 0, 0]
                for i in range(self.pdfs.shape[1] * self.pdfs.shape[2]):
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
        """Whether it is the longest of the spans with its set and start. One pass serves all of those."""
        return (
            span + 1 == self.hmm_set.shape[0]
            or self.hmm_set[span + 1] != self.hmm_set[span]
            or self.start[span + 1] != self.start[span]
        )

    def best_paths(self, const float[::1] log_likelihoods):
        """Scores each span under each of its competing HMMs, along the best state path. Releases the GIL.

        Args:
            log_likelihoods: (cells,), read.

        Returns:
            (spans, competitors) float32: log-likelihoods, with -inf where no path fits.

        Raises:
            ValueError: If there is not one log-likelihood for each cell.
        """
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
    """The derivative of each cell's log-likelihood by a shift of all the means of its mixture. Releases the GIL.

    Args:
        offsets: (pdfs + 1,), read. Where each pdf's Gaussians begin.
        peaks: (gaussians,), read. Each Gaussian's weighted log-likelihood at its own mean.
        means, precisions: (gaussians, dim), read. A precision is an inverse variance.
        features: (frames, dim), read.
        pdf, frame: (cells,), read.

    Returns:
        (cells, dim) float32.

    Raises:
        ValueError: If the model and the features differ in dimension.
    """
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
    """Adds `values[index[i]]` to row `row[i]` of a matrix of zeros, for each i. Releases the GIL.

    Args:
        row: (n,), read. Each is below `size`.
        index: (n,), read. Rows of `values`.
        values: (rows, dim), read.
        size: The rows of the result.

    Returns:
        (size, dim) float32.
    """
    cdef float[:, ::1] sums = np.zeros((size, values.shape[1]), np.float32)
    cdef Py_ssize_t i, d
    with nogil:
        for i in range(row.shape[0]):
            for d in range(values.shape[1]):
                sums[row[i], d] += values[index[i], d]
    return sums.base


def dot_by_class(const float[:, ::1] features, const int[::1] classes, const double[:, ::1] weights):
    """The dot product of each row of features with the weights of its class. Releases the GIL.

    Args:
        features: (n, dim), read.
        classes: (n,), read. Rows of `weights`.
        weights: (classes, dim), read.

    Returns:
        (n,) float64.

    Raises:
        ValueError: If the weights and the features differ in dimension.
    """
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
    """The weighted sum of each class's rows of features: the transpose of `dot_by_class`. Releases the GIL.

    Args:
        features: (n, dim), read.
        classes: (n,), read. Each is below `size`.
        weights: (n,), read.
        size: The number of classes.

    Returns:
        (size, dim) float64.
    """
    cdef double[:, ::1] sums = np.zeros((size, features.shape[1]))
    cdef Py_ssize_t i, d
    cdef double weight
    with nogil:
        for i in range(features.shape[0]):
            weight = weights[i]
            for d in range(features.shape[1]):
                sums[classes[i], d] += weight * features[i, d]
    return sums.base
