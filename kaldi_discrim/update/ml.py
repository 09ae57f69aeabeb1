"""The maximum-likelihood update, with the thresholds of gmm-est."""

from dataclasses import replace

import numpy as np

from kaldi_discrim.arrays import Floats, normalised_rows, offsets_of, row_of
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.transitions import TransitionModel

MIN_OCCUPANCY = 10

_MIN_WEIGHT, _MIN_VARIANCE = 1e-5, 1e-3
_MIN_TRANSITION_COUNT, _TRANSITION_FLOOR = 5, 0.01


def update_gmms(gmms: Gmms, sums: Floats, *, min_occupancy: float = MIN_OCCUPANCY, remove: bool = True) -> Gmms:
    """Re-estimates the mixtures from the rows of `Statistics.gaussians`.

    A Gaussian with too few frames keeps its mean and variance. With `remove` it goes instead, unless it is the last.
    """
    counts, dim = sums[:, 0], gmms.dim
    weights = normalised_rows(gmms.offsets, counts + 1e-30)
    is_starved = (counts <= min_occupancy) | (weights <= _MIN_WEIGHT)
    moments = sums[:, 1:] / np.maximum(counts, 1e-10)[:, None]
    means, variances = moments[:, :dim], moments[:, dim:]
    variances -= means**2
    np.maximum(variances, _MIN_VARIANCE, out=variances)
    means[is_starved], variances[is_starved] = gmms.means[is_starved], gmms.variances[is_starved]

    kept = ~is_starved if remove else np.ones_like(is_starved)
    kept[gmms.offsets[1:][np.add.reduceat(kept, gmms.offsets[:-1]) == 0] - 1] = True
    offsets = offsets_of(np.add.reduceat(kept, gmms.offsets[:-1]))
    weights = normalised_rows(offsets, np.maximum(weights[kept], _MIN_WEIGHT))
    return Gmms(offsets, weights, means[kept], variances[kept])


def update_transitions(transitions: TransitionModel, counts: Floats) -> TransitionModel:
    """Re-estimates the probabilities from each transition-id's count. A state that is seldom seen keeps its own."""
    offsets, probabilities = transitions.first_id - 1, counts[1:] + 1e-30
    has_enough = np.add.reduceat(counts[1:], offsets[:-1])[row_of(offsets)] >= _MIN_TRANSITION_COUNT
    for _ in range(3):  # a floor undoes the sum of 1, and the other way about, but less each time
        probabilities = np.maximum(normalised_rows(offsets, probabilities), _TRANSITION_FLOOR)
    log_probs = transitions.log_probs.copy()
    log_probs[1:][has_enough] = np.log(probabilities[has_enough])
    return replace(transitions, log_probs=log_probs)
