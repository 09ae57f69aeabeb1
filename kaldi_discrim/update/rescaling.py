"""How a model follows features that change, and the indirect derivative of fMPE that results (Povey et al. 2005).

The rescaling update moves each mean as far as its ML estimate has moved, and scales each variance as its ML estimate
has been scaled. So it keeps whatever discriminative training has made of the model.
"""

from dataclasses import replace

import numpy as np

from kaldi_discrim.arrays import Floats, Floats32
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.statistics import Statistics

# As in gmm-est-rescale. A Gaussian with no more than this count stays where it is.
_MIN_COUNT = 10
_VARIANCE_FLOOR = 1e-3


def _estimates(ml: Statistics) -> tuple[Floats, Floats]:
    count = np.maximum(ml.count, _MIN_COUNT)[:, None]
    means = ml.sum / count
    return means, np.maximum(ml.sum_of_squares / count - means**2, np.finfo(np.float32).tiny)


def rescaled(gmms: Gmms, before: Statistics, after: Statistics) -> Gmms:
    """Applies the rescaling update, given the ML statistics from before and after the features changed."""
    (old_means, old_variances), (new_means, new_variances) = _estimates(before), _estimates(after)
    moves = (np.minimum(before.count, after.count) > _MIN_COUNT)[:, None]
    variances = np.maximum(gmms.variances * new_variances / old_variances, _VARIANCE_FLOOR)
    return replace(
        gmms,
        means=np.where(moves, gmms.means + new_means - old_means, gmms.means),
        variances=np.where(moves, variances, gmms.variances),
    )


def direct_derivative(gmms: Gmms) -> Floats32:
    """Returns a row [a, b] per Gaussian, where `a + b * x` is the derivative of its log-likelihood by a frame x."""
    return (np.c_[gmms.means, -np.ones_like(gmms.means)] / np.tile(gmms.variances, 2)).astype(np.float32)


def indirect_derivative(gmms: Gmms, numerator: Statistics, denominator: Statistics, ml: Statistics) -> Floats32:
    """Returns fMPE's indirect derivative, as rows like those of `direct_derivative`.

    It is the derivative of the objective by a frame in a Gaussian's ML statistics, acting through `rescaled`.
    """
    net = Statistics(numerator.gaussians - denominator.gaussians, numerator.transitions)
    count, (ml_means, ml_variances) = net.count[:, None], _estimates(ml)
    by_mean = (net.sum - count * gmms.means) / gmms.variances
    scatter = net.sum_of_squares - 2 * gmms.means * net.sum + count * gmms.means**2
    by_log_variance = np.where(gmms.variances > 1.01 * _VARIANCE_FLOOR, 0.5 * (scatter / gmms.variances - count), 0)
    # A frame moves the ML mean by 1 / count, and the log of the ML variance by 2 (x - mean) / (variance * count).
    slope = 2 * by_log_variance / ml_variances
    per_frame = np.c_[by_mean - slope * ml_means, slope] / np.maximum(ml.count, _MIN_COUNT)[:, None]
    return np.where(ml.count[:, None] > _MIN_COUNT, per_frame, 0).astype(np.float32)
