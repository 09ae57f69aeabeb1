"""Checks shapes, drops the GIL and calls the vector loop in compensation.h."""

import numpy as np


cdef extern from "compensation.h" nogil:
    cdef struct Task "compensation::Task":
        int num_rows, num_streams, num_ceps, num_bins
        const int *rows
        const double *means
        const double *variances
        const float *matrix
        const float *inverse
        const float *noise_mean
        const float *channel
        const float *noise_variances
        double *noisy_means
        double *noisy_variances

    bint cpu_supports "simd::supports"(int lanes)
    void run "compensation::compensate"(const Task &task, int lanes) except +


def compensate(
    int lanes,
    const int[::1] rows,
    const double[:, ::1] means,
    const double[:, ::1] variances,
    const float[:, ::1] matrix,
    const float[:, ::1] inverse,
    const float[::1] noise_mean,
    const float[::1] channel,
    const float[:, ::1] noise_variances,
):
    """Moves clean Gaussians into noise by first-order VTS, in single precision. All arrays are only read.

    Args:
        lanes: The floats per vector, which chooses the instruction set.
        rows: (n,). The Gaussians to compensate.
        means, variances: (Gaussians, streams * cepstra).
        matrix, inverse: (cepstra, bins) and (bins, cepstra). From log mel bins to cepstra, and back.
        noise_mean, channel: (cepstra,).
        noise_variances: (streams, cepstra).

    Returns:
        The means and the variances, each (n, streams * cepstra) float64.

    Raises:
        ValueError: If the CPU lacks the instructions, shapes disagree, or a row is out of range.
    """
    cdef int ceps = matrix.shape[0], bins = matrix.shape[1], streams = noise_variances.shape[0]
    cdef Py_ssize_t i
    if not (
        cpu_supports(lanes)
        and ceps == inverse.shape[1] == noise_mean.shape[0] == channel.shape[0] == noise_variances.shape[1]
        and bins == inverse.shape[0]
        and streams * ceps == means.shape[1] == variances.shape[1]
        and means.shape[0] == variances.shape[0]
    ):
        raise ValueError("the Gaussians, the noise and the cosine transform do not agree in shape, or the CPU is wrong")
    for i in range(rows.shape[0]):
        if not 0 <= rows[i] < means.shape[0]:
            raise ValueError("a row is out of range")
    cdef double[:, ::1] noisy_means = np.empty((rows.shape[0], means.shape[1]))
    cdef double[:, ::1] noisy_variances = np.empty((rows.shape[0], means.shape[1]))
    cdef Task task = Task(
        rows.shape[0], streams, ceps, bins, &rows[0], &means[0, 0], &variances[0, 0], &matrix[0, 0], &inverse[0, 0],
        &noise_mean[0], &channel[0], &noise_variances[0, 0], &noisy_means[0, 0], &noisy_variances[0, 0],
    )
    with nogil:
        run(task, lanes)
    return noisy_means.base, noisy_variances.base
