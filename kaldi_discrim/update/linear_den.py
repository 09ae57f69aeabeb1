"""Updates that replace the denominator's auxiliary function by a linear one (Povey 2004, section 6.2).

The function maximised is the usual one of the numerator plus (E - 1) times the denominator, less E times the
denominator's tangent. E is at least 1.
"""

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.update.interface import TINY_COUNT, BlockStatistics, NewParameters
from kaldi_discrim.update.moments import Moments

_ALTERNATIONS = 30
_MAX_LOG_VARIANCE_STEP = 0.5


def _concave_part(block: BlockStatistics) -> tuple[float, Moments]:
    e = max(block.e, 1)
    current = Moments.of_gaussians(np.zeros_like(block.variances), block.variances)
    return e, block.numerator + block.denominator * (e - 1) + current * TINY_COUNT


def linear_den(block: BlockStatistics) -> NewParameters:
    """Updates with a tangent that is linear in the mean and in 1 / sigma (eq. 6.8), so variances stay positive."""
    e, pooled = _concave_part(block)
    denominator, old = block.denominator, block.variances
    mean_slope = e * denominator.first / old
    b = e * (denominator.second - denominator.count * old) / np.sqrt(old)

    def best_shift(variances: Floats) -> Floats:  # eq. 6.9
        return (pooled.first - variances * mean_slope) / pooled.count if block.shift is None else block.shift

    def best_variances(shift: Floats) -> Floats:  # eq. 6.12
        scatter = np.maximum(pooled.scatter(shift), TINY_COUNT * old)
        root = np.sqrt(b**2 + 4 * pooled.count * scatter)
        return np.where(b > 0, 2 * scatter / (root + np.abs(b)), (root - b) / (2 * pooled.count)) ** 2

    variances = first_variances = best_variances(best_shift(old))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_ALTERNATIONS):
            previous, variances = variances, best_variances(best_shift(variances))
        # The function is unbounded far away, and on lopsided counts it has no local maximum. Then take one round.
        settled = np.isfinite(variances) & (np.abs(variances - previous) <= 1e-3 * previous)
    shift = best_shift(np.where(settled, previous, old))
    return NewParameters(shift, np.where(settled, variances, first_variances), e * denominator.count)


def newton(block: BlockStatistics) -> NewParameters:
    """One Newton step in the mean and the log variance, with a diagonal Hessian (eq. 6.13, 6.14, 6.15, 6.16)."""
    e, pooled = _concave_part(block)
    step = block.log_variance_gradient / (0.5 * pooled.second / block.variances)
    variances = block.variances * np.exp(np.clip(step, -_MAX_LOG_VARIANCE_STEP, _MAX_LOG_VARIANCE_STEP))
    return NewParameters(block.net.first / pooled.count, variances, e * block.denominator.count)
