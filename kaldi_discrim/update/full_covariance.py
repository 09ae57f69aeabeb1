"""Extended Baum-Welch and smoothed ML estimates for full covariances (Povey 2004, section 8.16)."""

from dataclasses import replace

import numpy as np

from kaldi_discrim.arrays import Bools, Floats, in_blocks
from kaldi_discrim.model.covariances import FullGmms
from kaldi_discrim.model.symmetric import cholesky, pack, products, unpack, whitening
from kaldi_discrim.update.moments import Moments

_LEAST_D = 1e-3  # where doubling starts if there is no denominator
_MOST_DOUBLINGS = 80

# A Gaussian keeps its old correlations if the new would be this near to singular, or rest on too few frames.
_LEAST_EIGENVALUE = 1e-4


def smooth_off_diagonal(point: Moments, count: Floats, tau: float) -> Moments:
    """Scales the off-diagonal covariances in unit-count statistics by count / (count + tau), as in section 8.16.1."""
    if point.products is None:
        return point
    of_means = products(point.first)
    return replace(point, products=of_means + (point.products - of_means) * (count / np.maximum(count + tau, 1e-10)))


def full_ebw(
    gmms: FullGmms,
    numerator: Moments,
    denominator: Moments,
    prior: Moments,
    e: float,
    taus: tuple[float, float],
    flags: str,
) -> tuple[FullGmms, float]:
    """Returns the updated mixtures, and the gain in the auxiliary function.

    `taus` are the prior's weights for means and for covariances.
    """
    means, variances, correlations, gain = gmms.means.copy(), gmms.variances.copy(), gmms.correlations.copy(), 0.0
    for rows in in_blocks(gmms.num_gaussians):
        net, old = numerator[rows] - denominator[rows], gmms.in_feature_space(rows)[1]
        for_means, for_covariances = (net + prior[rows] * tau for tau in taus)
        if "m" not in flags:
            for_means = replace(for_means, first=np.zeros_like(for_means.first))
        block = _Problem(old, for_means, for_covariances)
        d = 2 * block.double_until_valid(np.maximum(0.5 * e * denominator.count[rows, 0], _LEAST_D))
        d = block.double_until_valid(d)  # a mean that flew far at the smaller D may have hidden a negative variance
        shift, scatter, count = block.solve(d, slice(None))
        new = scatter / count[:, None, None] if "v" in flags else old
        means[rows] += shift
        variances[rows], below = pack(new)
        found = below / products(np.sqrt(variances[rows]))
        sound = (count > gmms.dim) & _are_definite(unpack(np.full_like(shift, 1 - _LEAST_EIGENVALUE), found))
        correlations[rows][sound] = found[sound]
        gain += _auxiliary(new, scatter, count) - _auxiliary(old, block.second + d[:, None, None] * old, count)
    return replace(gmms, means=means, variances=variances, correlations=correlations), gain


class _Problem:
    """Solves the matrix form of eq. 4.30 and 4.31: the means first, and then the covariances about them."""

    def __init__(self, old: Floats, for_means: Moments, for_covariances: Moments) -> None:
        assert for_covariances.products is not None
        self._old, self._for_means, self._for_covariances = old, for_means, for_covariances
        self.second = unpack(for_covariances.second, for_covariances.products)

    def solve(self, d: Floats, rows: slice | np.ndarray) -> tuple[Floats, Floats, Floats]:
        """Returns the shift of each mean, the scatter about the new mean, and the count of that scatter."""
        shift = self._for_means.first[rows] / (self._for_means.count[rows] + d[:, None])
        count = self._for_covariances.count[rows, 0] + d
        cross = shift[:, :, None] * (self._for_covariances.first[rows] - 0.5 * count[:, None] * shift)[:, None, :]
        return shift, self.second[rows] + d[:, None, None] * self._old[rows] - cross - cross.transpose(0, 2, 1), count

    def double_until_valid(self, d: Floats) -> Floats:
        least_count = np.minimum(self._for_means.count, self._for_covariances.count)[:, 0]
        waiting = np.arange(len(d))
        for _ in range(_MOST_DOUBLINGS):
            definite = _are_definite(self.solve(d[waiting], waiting)[1])
            waiting = waiting[~(definite & (least_count[waiting] + d[waiting] > 0))]
            if len(waiting) == 0:
                break
            d[waiting] *= 2
        return d


def _are_definite(matrices: Floats) -> Bools:
    return np.array([cholesky(matrix) is not None for matrix in matrices])


def _auxiliary(covariances: Floats, scatter: Floats, count: Floats) -> float:
    """Returns the auxiliary function, or NaN if a covariance is not positive definite (as from non-finite sums)."""
    scales = np.array(
        [np.full_like(each, np.nan) if (scale := whitening(each)) is None else scale for each in covariances]
    )
    log_scales = np.log(np.diagonal(scales, axis1=1, axis2=2)).sum(axis=1)
    return float(count @ log_scales - 0.5 * np.vdot(scales @ scatter, scales))
