"""Estimates the two transforms that suit spliced frames to diagonal Gaussians: LDA, and then MLLT."""

import numpy as np

from kaldi_discrim._kernels.fmllr_rows import update_rows
from kaldi_discrim.arrays import Floats
from kaldi_discrim.features.fmllr import any_is_singular

_MLLT_PASSES = 200  # over all the rows, as in Kaldi
_SMOOTHING = 1e-3  # of the mean variance, for a within-class covariance that is singular


def estimate_lda(class_sums: Floats, scatter: Floats) -> Floats:
    """Returns the square LDA matrix, with its rows in order of how well they tell the classes apart.

    `class_sums` has a row for each class: its count and the sum of its frames. `scatter` is the sum of the outer
    products of all frames. The transformed features have unit variance within classes.
    """
    counts, sums = class_sums[class_sums[:, 0] > 0, :1], class_sums[class_sums[:, 0] > 0, 1:]
    explained, mean = (sums / counts).T @ sums / counts.sum(), sums.sum(axis=0) / counts.sum()
    within, between = scatter / counts.sum() - explained, explained - np.outer(mean, mean)
    if np.linalg.eigvalsh(within)[0] <= 1e-10 * (typical := np.trace(within) / len(within)):
        within = within + _SMOOTHING * typical * np.eye(len(within))
    whitening = np.linalg.inv(np.linalg.cholesky(within))
    rows = np.linalg.eigh(whitening @ between @ whitening.T)[1].T[::-1] @ whitening
    return rows * np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])[:, None]  # the same on any machine


def estimate_mllt(frames: float, quadratic: Floats) -> Floats | None:
    """Returns the matrix A that maximises frames * log |det A| - sum of a_i G_i a_i / 2 (Gales 1999).

    `quadratic` has G_i for each row a_i: the scatter about each Gaussian's mean, over its variance in dimension i.
    This is fMLLR's objective with no offset and no linear term, so its update serves. Returns None if the frames
    do not determine a matrix.
    """
    if any_is_singular(quadratic):
        return None
    dim = len(quadratic)
    inverses = np.pad(np.linalg.inv(quadratic), ((0, 0), (0, 1), (0, 1)))
    transform, cofactors, zeros = np.eye(dim, dim + 1), np.eye(dim), np.zeros((dim, dim + 1))
    for _ in range(_MLLT_PASSES):
        update_rows(transform, cofactors, inverses, zeros, frames)
    return transform[:, :-1]
