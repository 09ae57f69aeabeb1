"""Heteroscedastic LDA: estimates the square transform after which diagonal Gaussians fit best.

The Gaussians differ only in its first, *useful* dimensions, and share their parameters in the rest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_discrim.arrays import Floats, in_blocks
from kaldi_discrim.complexity.evidence import Measure, auxiliary, row_curvature
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.model.symmetric import pack, products, quadratic_forms, unpack

_TAU = 5  # points of the pooled covariance that each Gaussian is given
_FRAMES_PER_DIMENSION = 50  # the minimum for estimating a transform


@dataclass(frozen=True, eq=False)
class Scatter:
    """Some Gaussians' counts, means and packed covariances."""

    count: Floats  # a column
    means: Floats
    diagonal: Floats
    below: Floats
    tau: float  # the part of each count that comes from smoothing

    @classmethod
    def of(cls, statistics: Statistics, tau: float = _TAU) -> "Scatter":
        """Smooths each Gaussian with `tau` points of the pooled covariance.

        To save memory, it overwrites `statistics.products`.
        """
        count, below = statistics.count[:, None], statistics.products
        assert below is not None
        nudge = 1e-10  # puts a Gaussian with no frames at the overall mean
        means = (statistics.sum + nudge * statistics.sum.sum(axis=0) / count.sum()) / (count + nudge)
        diagonal = statistics.sum_of_squares - count * means**2
        for rows in in_blocks(len(count)):
            below[rows] -= count[rows] * products(means[rows])
        for scatter in (diagonal, below):
            scatter += tau * scatter.sum(axis=0) / count.sum()
            scatter /= count + tau
        return cls(count + tau, means, diagonal, below, tau)

    def __getitem__(self, members: np.ndarray) -> "Scatter":
        return Scatter(self.count[members], self.means[members], self.diagonal[members], self.below[members], self.tau)

    @property
    def is_enough(self) -> bool:
        """Whether there are enough frames to estimate a transform."""
        return bool(np.sum(self.count - self.tau) >= _FRAMES_PER_DIMENSION * self.means.shape[1])

    @cached_property
    def frames(self) -> float:
        return float(self.count.sum())

    @cached_property
    def mean(self) -> Floats:
        return self.count[:, 0] @ self.means / self.frames

    @cached_property
    def within(self) -> Floats:
        return self.weighted(self.count)[0] / self.frames

    @cached_property
    def total(self) -> Floats:
        centred = self.means - self.mean
        return self.within + (self.count * centred).T @ centred / self.frames

    def weighted(self, weights: Floats) -> Floats:
        """Returns a weighted sum of the covariances for each column of `weights`."""
        return unpack(weights.T @ self.diagonal, weights.T @ self.below)

    def variances(self, rows: Floats) -> Floats:
        """Returns each Gaussian's variance along each of the `rows`."""
        return quadratic_forms(self.diagonal, self.below, rows)

    def tied_variances(self, rows: Floats) -> Floats:
        return quadratic_forms(*pack(self.total), rows)

    def parameters(self, transform: Floats, useful: int) -> tuple[Floats, Floats]:
        """Returns the ML means and variances after a transform, tied beyond the `useful` dimensions."""
        means, variances = self.means @ transform.T, np.empty_like(self.means)
        means[:, useful:] = transform[useful:] @ self.mean
        variances[:, :useful] = self.variances(transform[:useful])
        variances[:, useful:] = self.tied_variances(transform[useful:])
        return means, variances

    def log_likelihood(self, transform: Floats, useful: int) -> float:
        """Returns the log-likelihood per frame under a transform (Liu and Gales, eq. 24)."""
        of_gaussians = auxiliary(self.count, self.parameters(transform, useful)[1]).sum() / self.frames
        return float(np.linalg.slogdet(transform)[1] + of_gaussians)


def complete(scatter: Scatter, rows: Floats) -> Floats:
    """Extends `rows` to a square transform, with the LDA directions of the subspace uncorrelated with them."""
    others = np.linalg.svd(rows @ scatter.total)[2][len(rows) :] if len(rows) else np.eye(rows.shape[1])
    whitened = np.linalg.solve(np.linalg.cholesky(others @ scatter.within @ others.T), others)
    _, rotation = np.linalg.eigh(whitened @ scatter.total @ whitened.T)
    return np.vstack((rows, rotation.T[::-1] @ whitened))


def by_usefulness(scatter: Scatter, transform: Floats) -> Floats:
    """Sorts the rows by the likelihood that tying them would lose, largest first."""
    cost = scatter.frames * np.log(scatter.tied_variances(transform)) - scatter.count[:, 0] @ np.log(
        scatter.variances(transform)
    )
    return transform[np.argsort(-cost, kind="stable")]


def imitating(scatter: Scatter, old_means: Floats, useful: int) -> Floats:
    """Returns an initial transform whose first rows best reproduce the old features.

    The Gaussians were placed to suit those features. If such rows are not independent, it returns LDA.
    """
    frames = np.maximum(scatter.count - scatter.tau, 0)
    new, old = scatter.means - scatter.mean, old_means - np.average(old_means, 0, frames[:, 0])
    rows: np.ndarray = np.linalg.lstsq(np.sqrt(frames) * new, np.sqrt(frames) * old, rcond=None)[0].T
    with np.errstate(divide="ignore", invalid="ignore"):  # a row is zero if the old means agree in its dimension
        rows = by_usefulness(scatter, rows)[:useful]
    are_independent = np.linalg.matrix_rank(rows, 1e-4 * np.abs(rows).max()) == len(rows)
    return complete(scatter, rows if are_independent else rows[:0])


def row_scatters(scatter: Scatter, transform: Floats, useful: int) -> Floats:
    """Returns the matrix G of eq. 27 for each row of the transform."""
    tied = scatter.frames * scatter.total / scatter.tied_variances(transform[useful:])[:, None, None]
    return np.concatenate((scatter.weighted(scatter.count / scatter.variances(transform[:useful])), tied))


def improve(scatter: Scatter, transform: Floats, useful: int, num_iters: int) -> Floats:
    """Maximises the likelihood by L-BFGS over the useful rows A, which are returned with a pooled variance of 1.

    The best variances and the best other rows follow from those, and leave `log |A T A'| - mean of log variances` for
    the total covariance T. This takes a fraction of the iterations that updating a row at a time does.
    """
    from scipy.optimize import minimize  # slow to load

    basis, share = _normalised(scatter, transform), scatter.count / scatter.frames

    def loss(flat: Floats) -> tuple[float, Floats]:
        rows = flat.reshape(useful, -1) @ basis
        variances, spread = scatter.variances(rows), rows @ scatter.total
        value = 0.5 * (np.sum(share * np.log(variances)) - np.linalg.slogdet(spread @ rows.T)[1])
        slope = np.einsum("ijk,ik->ij", scatter.weighted(share / variances), rows) - np.linalg.solve(
            spread @ rows.T, spread
        )
        return value, (slope @ basis.T).ravel()

    flat = np.eye(useful, len(basis)).ravel()
    if num_iters:
        flat = minimize(loss, flat, jac=True, method="L-BFGS-B", options={"maxiter": num_iters}).x
    return complete(scatter, _normalised(scatter, flat.reshape(useful, -1) @ basis))


def _normalised(scatter: Scatter, rows: Floats) -> Floats:
    return rows / np.sqrt(quadratic_forms(*pack(scatter.within), rows))[:, None]


def choose_useful(scatter: Scatter, transform: Floats, measure: Measure, least: int) -> int:
    """Returns the number of useful dimensions that `measure` rates best, and at least `least`."""
    dim = len(transform)
    distinct = measure.of_dimensions(scatter.count, scatter.variances(transform)).sum(axis=0)
    tied = measure.of_dimensions(np.array(scatter.frames), scatter.tied_variances(transform))
    for values, useful in ((distinct, dim), (tied, 0)):
        for row, weighted in enumerate(row_scatters(scatter, transform, useful)):
            values[row] += measure.of_row(row_curvature(transform, row, scatter.frames, weighted))
    return least + int(np.r_[0, np.cumsum((distinct - tied)[least:])].argmax())
