"""fMLLR, or constrained MLLR: the affine map of a speaker's features under which a diagonal model finds them likeliest.

Gales 1998, "Maximum likelihood linear transformations for HMM-based speech recognition". A transform W is D by D + 1,
with the offsets in its last column, and it acts on a frame x with a 1 appended. The auxiliary function is

    frames * log |det A| + sum over rows i of (w_i . k_i - w_i G_i w_i / 2),

where A is the square part of W. Given the other rows, each row's best value has a closed form.
"""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim._kernels import cpu
from kaldi_discrim._kernels.fmllr_products import add_products
from kaldi_discrim._kernels.fmllr_rows import update_rows
from kaldi_discrim.arrays import Floats, Floats32, in_blocks

UPDATE_TYPES = ("full", "diag", "offset", "none")

_BLOCK = 1024  # frames that are summed in single precision
_PASSES = 40  # over all the rows, as in Kaldi
_LEAST_EIGENVALUE = 1e-5  # of G with a unit diagonal. Sums in single precision leave a singular one with about 1e-7


def identity(dim: int) -> Floats:
    return np.eye(dim, dim + 1)


def free_elements(dim: int, update_type: str) -> np.ndarray:
    """Marks the elements that an update of this type estimates."""
    is_free = np.full((dim, dim + 1), update_type == "full")
    is_free[:, -1] = update_type != "none"
    if update_type == "diag":
        np.fill_diagonal(is_free, True)
    return is_free


def update_type_of(transform: np.ndarray) -> str:
    """Returns the simplest type of update that could have made a transform from the identity."""
    dim = len(transform)
    moved = transform != identity(dim)
    return next(each for each in reversed(UPDATE_TYPES) if free_elements(dim, each)[moved].all())


@dataclass(eq=False)
class FmllrStatistics:
    frames: float
    linear: Floats  # k_i, by row of the transform
    products: Floats  # the lower triangle of G_i, by row of the transform

    @classmethod
    def zeros(cls, dim: int) -> "FmllrStatistics":
        return cls(0, np.zeros((dim, dim + 1)), np.zeros((dim, (dim + 1) * (dim + 2) // 2)))

    def add(self, features: Floats32, frames: float, scaled_means: Floats32, precisions: Floats32) -> None:
        """Accumulates the statistics of some frames.

        For each frame, `scaled_means` and `precisions` hold the occupancy-weighted sums over Gaussians of mean /
        variance and of 1 / variance.
        """
        self.frames += frames
        for block in in_blocks(len(features), _BLOCK):
            self.linear[:, :-1] += scaled_means[block].T @ features[block]
        self.linear[:, -1] += scaled_means.sum(axis=0, dtype=np.float64)
        add_products(cpu.lanes(), np.ascontiguousarray(features), np.ascontiguousarray(precisions), self.products)

    @property
    def quadratic(self) -> Floats:
        """The full matrix G_i for each row of the transform."""
        size = len(self.linear) + 1
        place, (i, j) = np.empty((size, size), np.intp), np.tril_indices(size)
        place[i, j] = place[j, i] = np.arange(len(i))
        return self.products.take(place, axis=1)

    def auxiliary(self, transform: Floats) -> float:
        quadratic = np.sum(transform[:, None] @ self.quadratic @ transform[:, :, None])
        return self.frames * np.linalg.slogdet(transform[:, :-1])[1] + np.sum(transform * self.linear) - quadratic / 2


def thin(adapted: Floats32, scaled_means: Floats32, precisions: Floats32, stride: int) -> tuple[Floats32, Floats32]:
    """Returns arguments for `FmllrStatistics.add` that give G from one frame in `stride`, which is nearly all the work.

    They make up for that in k, so that the gradient stays exact at the transform that gave the `adapted` features. So
    repeated estimates converge to the same transform.
    """
    thinned = np.zeros_like(precisions)
    thinned[stride // 2 :: stride] = stride * precisions[stride // 2 :: stride]
    return scaled_means + (thinned - precisions) * adapted, thinned


def estimate(statistics: FmllrStatistics, start: Floats, update_type: str = "full") -> Floats | None:
    """Improves the transform `start` row by row. Returns None if the frames are too alike to determine one."""
    dim, transform = len(start), start.copy()
    if update_type == "none":
        return transform
    is_free = free_elements(dim, update_type)

    # The fixed elements get a row and a column of zeros in the inverse, and their part goes into k.
    quadratic, both_free = statistics.quadratic, is_free[:, :, None] & is_free[:, None, :]
    held = np.where(is_free, 0, start)
    linear = statistics.linear - np.einsum("ijk,ik->ij", quadratic, held)
    padded = np.where(both_free, quadratic, statistics.frames * np.eye(dim + 1))
    if any_is_singular(padded):
        return None
    inverses = np.where(both_free, np.linalg.inv(padded), 0)
    least_squares = held + np.einsum("ijk,ik->ij", inverses, linear)  # each row's best value but for the determinant
    if update_type == "offset":
        return least_squares

    cofactors = np.ascontiguousarray(np.linalg.inv(transform[:, :-1]).T, np.float64)
    for _ in range(_PASSES if update_type == "full" else 1):
        update_rows(transform, cofactors, inverses, least_squares, statistics.frames)
    return transform


def any_is_singular(matrices: Floats) -> bool:
    """Tells whether any matrix is singular to within rounding error, whatever the scale of each feature."""
    try:
        np.linalg.cholesky(matrices * (1 - _LEAST_EIGENVALUE * np.eye(matrices.shape[1])))
    except np.linalg.LinAlgError:
        return True
    return False
