"""Symmetric matrices, held as their diagonals and the elements below those, row by row."""

import numpy as np

from kaldi_discrim.arrays import Floats


def unpack(diagonal: Floats, below: Floats) -> Floats:
    dim = diagonal.shape[-1]
    place, (i, j) = np.diag(np.arange(dim)), np.tril_indices(dim, -1)
    place[i, j] = place[j, i] = dim + np.arange(len(i))
    return np.concatenate((diagonal, below), axis=-1).take(place, axis=-1)


def pack(matrices: Floats) -> tuple[Floats, Floats]:
    i, j = np.tril_indices(matrices.shape[-1], -1)
    return np.diagonal(matrices, axis1=-2, axis2=-1), matrices[..., i, j]


def products(vectors: Floats, others: Floats | None = None) -> Floats:
    """Returns the elements below the diagonal of each vector's outer product with itself, or with one of `others`."""
    dim, others = vectors.shape[-1], vectors if others is None else others
    result = np.empty((*vectors.shape[:-1], dim * (dim - 1) // 2))
    for i in range(1, dim):
        np.multiply(vectors[..., i, None], others[..., :i], out=result[..., i * (i - 1) // 2 : i * (i + 1) // 2])
    return result


def quadratic_forms(diagonal: Floats, below: Floats, directions: Floats) -> Floats:
    """Returns `a M a'` for each matrix M and each row a of `directions`."""
    return diagonal @ (directions**2).T + below @ (2 * products(directions)).T


def cholesky(matrix: Floats) -> Floats | None:
    """Returns the lower Cholesky factor, or None if the matrix is not positive definite."""
    from scipy.linalg import lapack  # slow to load; but NumPy cannot say which matrix of a stack failed

    factor, failure = lapack.dpotrf(matrix, lower=True)
    return None if failure or not np.isfinite(factor[-1, -1]) else factor


def whitening(matrix: Floats) -> Floats | None:
    """Returns the inverse of the lower Cholesky factor, or None if the matrix is not positive definite."""
    from scipy.linalg import lapack

    return None if (factor := cholesky(matrix)) is None else lapack.dtrtri(factor, lower=True)[0]
