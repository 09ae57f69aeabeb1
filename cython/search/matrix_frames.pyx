"""Gives the search log-likelihoods that are already in a matrix."""

from frame_scorer cimport MAX_WINDOW, FrameScorer, to_capsule


cdef class MatrixFrames:
    """A frame scorer over `log_likelihoods`, float32 of shape (frames, pdfs), which it only reads."""

    cdef const float[:, ::1] matrix
    cdef float column[MAX_WINDOW]
    cdef FrameScorer scorer

    def __init__(self, const float[:, ::1] log_likelihoods):
        self.matrix = log_likelihoods
        self.scorer = FrameScorer(log_likelihoods.shape[0], log_likelihoods.shape[1], 8, copy_column, <void *>self)

    @property
    def capsule(self):
        """Valid for as long as this object lives."""
        return to_capsule(&self.scorer)

    cdef const float *copy(self, int frame, int pdf) noexcept nogil:
        cdef int i
        for i in range(min(self.scorer.window, self.scorer.num_frames - frame)):
            self.column[i] = self.matrix[frame + i, pdf]
        return self.column


cdef const float *copy_column(void *model, int frame, int pdf) noexcept nogil:
    return (<MatrixFrames>model).copy(frame, pdf)
