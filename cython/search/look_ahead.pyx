"""Estimates what the next frames will cost a path that is in a given pdf now.

The estimate is a backward Viterbi pass over the decoding graph with all the states of each pdf merged into one, and
with no graph costs. It needs the score of every pdf, so only some frames are scored, and the rest are interpolated.
"""

from libc.math cimport INFINITY
from libcpp.vector cimport vector

import numpy as np

from frame_scorer cimport MAX_WINDOW, FrameScorer, from_capsule


cdef class LookAhead:
    """Estimates a block of frames at a time, for one utterance after another. It is for one thread.

    Pdf `pdfs[i]` may be followed by `successors[offsets[i]:offsets[i + 1]]`. All are int32, and only read. It is
    fastest if those lists are in order of length, which the processor can then predict. A block has up to `block`
    frames, and its last looks `horizon` frames ahead.
    """

    cdef const int[::1] pdfs, offsets, successors
    cdef int num_pdfs, block, horizon
    cdef float[:, ::1] estimates  # by frame within the block, and pdf
    cdef vector[float] onward  # by pdf, the best estimate at the next frame among the pdfs that may follow it

    cdef object scorer_owner
    cdef FrameScorer *scorer
    cdef int num_frames, stride, num_scored, ring_size
    cdef float acwt
    cdef vector[float] samples  # scaled costs, by the scorer's frame modulo `ring_size`, and then by pdf

    def __init__(self, const int[::1] pdfs, const int[::1] offsets, const int[::1] successors, int block, int horizon):
        self.pdfs, self.offsets, self.successors = pdfs, offsets, successors
        self.num_pdfs, self.block, self.horizon = pdfs.shape[0], block, horizon
        self.estimates = np.empty((block + horizon, self.num_pdfs), np.float32)

    def start(self, scorer, int stride, int num_frames, float acwt):
        """Begins an utterance of `num_frames`. `scorer` has a `capsule` of a FrameScorer for every `stride`th one."""
        self.scorer_owner, self.scorer = scorer, from_capsule(scorer.capsule)
        if self.scorer.num_pdfs < self.num_pdfs or self.scorer.num_frames != (num_frames + stride - 1) // stride:
            raise ValueError("the scorer does not have those frames and pdfs")
        self.num_frames, self.stride, self.acwt, self.num_scored = num_frames, stride, acwt, 0
        self.ring_size = (self.block + self.horizon) // stride + 3 + self.scorer.window
        self.samples.resize(self.ring_size * self.num_pdfs)

    def estimate(self, int first):
        """Returns the scaled cost of emitting each pdf and going on, as float32 of shape (frames from `first`, pdfs).

        Blocks must be asked for in order, and each lasts until the next call. It gives up the GIL.
        """
        cdef int frame, end = min(first + self.block + self.horizon, self.num_frames)
        if not 0 <= first < end:
            raise ValueError("the utterance has no such frame")
        with nogil:
            self.score_samples((end - 1) // self.stride + 2)
            self.onward.assign(self.num_pdfs, 0)
            for frame in range(end - 1, first - 1, -1):
                if frame + 1 < end:
                    self.choose_successors(&self.estimates[frame + 1 - first, 0], self.onward.data())
                self.add_costs(frame, self.onward.data(), &self.estimates[frame - first, 0])
        return self.estimates.base[: min(self.block, end - first)]

    cdef void choose_successors(self, const float *following, float *onward) noexcept nogil:
        cdef const int *successors = &self.successors[0]
        cdef Py_ssize_t i, place
        cdef float best
        for i in range(self.num_pdfs):
            best = INFINITY
            for place in range(self.offsets[i], self.offsets[i + 1]):
                best = min(best, following[successors[place]])
            onward[self.pdfs[i]] = best

    cdef void score_samples(self, int end) noexcept nogil:
        cdef const float *log_likelihoods
        cdef float *rows[MAX_WINDOW]
        cdef int pdf, i, count
        while self.num_scored < min(end, self.scorer.num_frames):
            count = min(self.scorer.window, self.scorer.num_frames - self.num_scored)
            for i in range(count):
                rows[i] = self.sample(self.num_scored + i)
            for pdf in range(self.num_pdfs):
                log_likelihoods = self.scorer.score(self.scorer.model, self.num_scored, pdf)
                for i in range(count):
                    rows[i][pdf] = -self.acwt * log_likelihoods[i]
            self.num_scored += count

    cdef inline float *sample(self, int index) noexcept nogil:
        return &self.samples[min(index, self.scorer.num_frames - 1) % self.ring_size * self.num_pdfs]

    cdef void add_costs(self, int frame, const float *onward, float *total) noexcept nogil:
        cdef const float *before = self.sample(frame // self.stride)
        cdef const float *after = self.sample(frame // self.stride + 1)
        cdef float share = <float>(frame % self.stride) / self.stride
        cdef int pdf
        if share == 0:  # apart, since a cost may be infinite
            for pdf in range(self.num_pdfs):
                total[pdf] = onward[pdf] + before[pdf]
        else:
            for pdf in range(self.num_pdfs):
                total[pdf] = onward[pdf] + (1 - share) * before[pdf] + share * after[pdf]
