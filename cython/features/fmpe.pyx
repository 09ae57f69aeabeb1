"""Checks shapes, drops the GIL and calls the vector loops in fmpe.h."""

from libc.string cimport memset
from libcpp.vector cimport vector

import numpy as np


cdef extern from "fmpe.h" nogil:
    cdef struct Tap "fmpe::Tap":
        int context, distance
        float weight

    cdef struct Task "fmpe::Task":
        int dim, num_frames, num_gaussians
        const float *features
        int *gaussians
        float *posteriors
        const float *coefficients
        int num_utterances, num_contexts, num_taps, first_gaussian, end_gaussian
        const int *frame_offsets
        const Tap *taps
        const float *means
        const float *scales
        float posterior_scale
        const float *projection
        const float *derivatives
        float *offsets
        float *gradient
        float *magnitude

    const int SELECTED "fmpe::kSelected"
    bint cpu_supports "simd::supports"(int lanes)
    void run_select "fmpe::select"(const Task &task, int lanes) except +
    void run_project "fmpe::project"(const Task &task, int lanes) except +
    void run_differentiate "fmpe::differentiate"(const Task &task, int lanes) except +

NUM_SELECTED = SELECTED


cdef Task task_for(int lanes, const float[:, ::1] features, int num_gaussians) except *:
    if not cpu_supports(lanes):
        raise ValueError(f"this CPU has no kernel of {lanes} lanes")
    cdef Task task
    memset(&task, 0, sizeof(Task))
    task.features, task.num_frames, task.dim = &features[0, 0], features.shape[0], features.shape[1]
    task.num_gaussians = task.end_gaussian = num_gaussians
    return task


def select(int lanes, const float[:, ::1] features, const float[:, ::1] coefficients):
    """Finds the likeliest Gaussians of each frame. Releases the GIL.

    Args:
        lanes: The floats per vector, which chooses the instruction set.
        features: (frames, dim), read.
        coefficients: (2 * dim + 1, gaussians), read. A column's product with (x, x^2, 1) is a log-likelihood.

    Returns:
        The Gaussians, as int32, and their posteriors among themselves, as float32. Both are (frames, NUM_SELECTED).

    Raises:
        ValueError: If the CPU lacks the instructions, or shapes disagree.
    """
    cdef Task task = task_for(lanes, features, coefficients.shape[1])
    if coefficients.shape[0] != 2 * task.dim + 1:
        raise ValueError("the Gaussians differ from the features in dimension")
    cdef int[:, ::1] gaussians = np.empty((task.num_frames, SELECTED), np.int32)
    cdef float[:, ::1] posteriors = np.empty((task.num_frames, SELECTED), np.float32)
    task.coefficients, task.gaussians, task.posteriors = &coefficients[0, 0], &gaussians[0, 0], &posteriors[0, 0]
    with nogil:
        run_select(task, lanes)
    return gaussians.base, posteriors.base


cdef class OffsetFeatures:
    """The high-dimensional features of some utterances, which are made only as they are used. Threads may share it.

    For each selected Gaussian, a frame has its posterior times ((x - mean) * scale, posterior_scale). The projection
    has the shape (gaussians, dim + 1, contexts * dim).

    Args:
        lanes: The floats per vector, which chooses the instruction set.
        features: (frames, dim), read. The utterances, end to end.
        frame_offsets: (utterances + 1,), read. Where each begins.
        gaussians, posteriors: From `select`, read.
        means, scales: (gaussians, dim), read.
        posterior_scale: As above.
        contexts: For each, pairs of a distance in frames and a weight.

    Raises:
        ValueError: If the CPU lacks the instructions, or shapes disagree.
    """

    cdef Task task
    cdef int lanes
    cdef vector[Tap] taps
    cdef object kept  # the arrays that the task points into

    def __init__(
        self,
        int lanes,
        const float[:, ::1] features,
        const int[::1] frame_offsets,
        const int[:, ::1] gaussians,
        const float[:, ::1] posteriors,
        const float[:, ::1] means,
        const float[:, ::1] scales,
        float posterior_scale,
        contexts,
    ):
        cdef Task task = task_for(lanes, features, means.shape[0])
        edges = np.asarray(frame_offsets)
        if len(edges) < 2 or (edges[0], edges.max()) != (0, task.num_frames) or np.diff(edges).min() < 0:
            raise ValueError("the offsets do not divide the frames among the utterances")
        if not np.shape(gaussians) == np.shape(posteriors) == (task.num_frames, SELECTED):
            raise ValueError("need the selected Gaussians of each frame")
        if not np.shape(means) == np.shape(scales) == (task.num_gaussians, task.dim):
            raise ValueError("the Gaussians differ from the features in dimension")
        for index, context in enumerate(contexts):
            for distance, weight in context:
                if abs(distance) < task.num_frames:
                    self.taps.push_back(Tap(index, distance, weight))
        task.taps, task.num_taps, task.num_contexts = self.taps.data(), self.taps.size(), len(contexts)
        task.frame_offsets, task.num_utterances = &frame_offsets[0], len(edges) - 1
        task.gaussians, task.posteriors = <int *>&gaussians[0, 0], <float *>&posteriors[0, 0]
        task.means, task.scales, task.posterior_scale = &means[0, 0], &scales[0, 0], posterior_scale
        self.task, self.lanes = task, lanes
        self.kept = features, frame_offsets, gaussians, posteriors, means, scales

    cdef check_like_projection(self, const float[:, :, ::1] blocks):
        if np.shape(blocks) != (self.task.num_gaussians, self.task.dim + 1, self.task.num_contexts * self.task.dim):
            raise ValueError("need an array of the projection's shape")

    def project(self, const float[:, :, ::1] projection):
        """Returns each frame's offset, (frames, dim) float32. It only reads `projection`, and releases the GIL."""
        self.check_like_projection(projection)
        cdef Task task = self.task
        cdef float[:, ::1] offsets = np.zeros((task.num_frames, task.dim), np.float32)
        task.projection, task.offsets = &projection[0, 0, 0], &offsets[0, 0]
        with nogil:
            run_project(task, self.lanes)
        return offsets.base

    def add_gradient(
        self,
        const float[:, ::1] derivatives,
        float[:, :, ::1] gradient,
        float[:, :, ::1] magnitude,
        int first,
        int end,
    ):
        """Carries derivatives by the offsets back to the projection. Releases the GIL.

        Args:
            derivatives: (frames, dim), read.
            gradient: Of the projection's shape, added to.
            magnitude: Likewise, but it takes the absolute value of the term of each frame.
            first, end: The range of Gaussians whose blocks are to be added to.

        Raises:
            ValueError: If the range or a shape is wrong.
        """
        self.check_like_projection(gradient)
        self.check_like_projection(magnitude)
        cdef Task task = self.task
        if np.shape(derivatives) != (task.num_frames, task.dim) or not 0 <= first <= end <= task.num_gaussians:
            raise ValueError("need the derivatives of each frame, and a range of the Gaussians")
        task.derivatives, task.gradient, task.magnitude = &derivatives[0, 0], &gradient[0, 0, 0], &magnitude[0, 0, 0]
        task.first_gaussian, task.end_gaussian = first, end
        with nogil:
            run_differentiate(task, self.lanes)
