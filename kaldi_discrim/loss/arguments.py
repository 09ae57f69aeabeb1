"""Checks on the posteriors and statistics that a Python caller passes."""

from typing import Any

import numpy as np

from kaldi_discrim.arguments import described, ids, numbers, require
from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.statistics import Statistics


def checked_posterior(name: str, posterior: Posterior) -> Posterior:
    """Checks a posterior, and returns it with arrays of the types that the kernels and the writers need."""
    require(name, posterior, Posterior)
    offsets = ids(f"{name}.offsets", posterior.offsets, "(n_frames + 1,)")
    transition_ids = ids(f"{name}.transition_ids", posterior.transition_ids, "(n_entries,)")
    weights = numbers(f"{name}.weights", posterior.weights, "(n_entries,)", 1).astype(np.float32)
    if offsets[:1].tolist() != [0] or np.any(np.diff(offsets) < 0):
        raise ArgumentError(f"{name}.offsets must start at 0 and never fall")
    if not offsets[-1] == len(transition_ids) == len(weights):
        raise ArgumentError(f"{name} must have as many transition_ids and weights as its last offset, {offsets[-1]}")
    return Posterior(offsets, transition_ids, weights)


def checked_statistics(name: str, pair: Any, model: Model) -> tuple[Statistics, Statistics]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ArgumentError(f"{name} must be a pair of Statistics, as from Scorer.zeros, not {described(pair)}")
    gmms = model.gmms
    wanted = (gmms.num_gaussians, 1 + 2 * gmms.dim), model.transitions.num_ids + 1
    for index, statistics in enumerate(pair):
        require(f"{name}[{index}]", statistics, Statistics)
        lacks_products = statistics.products is None and not gmms.is_diagonal
        if (statistics.gaussians.shape, len(statistics.transitions)) != wanted or lacks_products:
            raise ArgumentError(f"{name}[{index}] was made for another model: use this model's Scorer.zeros")
    return pair[0], pair[1]
