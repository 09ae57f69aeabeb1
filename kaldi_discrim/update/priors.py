"""Priors: the model that smoothing pulls towards (Povey 2004, sections 4.3 and 4.4.1)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import Floats, Ints
from kaldi_discrim.model.covariances import FullGmms
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.update.damping import by_e
from kaldi_discrim.update.ebw import ebw
from kaldi_discrim.update.full_covariance import full_ebw, smooth_off_diagonal
from kaldi_discrim.update.interface import BlockStatistics
from kaldi_discrim.update.moments import Moments
from kaldi_discrim.update.probabilities import Rows

# An ML estimate from fewer frames is no guide: its variances would be near zero.
_MIN_ML_COUNT = 3

# Numerator and denominator statistics, by the name of their criterion.
Evidence = Mapping[str, tuple[Statistics, Statistics]]


@dataclass(frozen=True, eq=False)
class Centre:
    gaussians: Moments  # statistics with a count of 1
    weights: Floats
    transitions: Floats  # indexed by transition-id minus 1


@dataclass(frozen=True, eq=False)
class Sources:
    current: Model
    fixed: Model
    evidence: Evidence
    tau: float  # for a prior that is itself a smoothed estimate
    off_diagonal_tau: float = 0


@dataclass(frozen=True)
class Prior:
    centre: Callable[[Sources], Centre]
    criteria: tuple[str, ...] = ()  # the criteria whose statistics it needs


def transition_probabilities(model: Model) -> tuple[Ints, Floats]:
    """Returns the transition probabilities as a ragged array with a row per transition-state: offsets, then values."""
    return model.transitions.first_id - np.int32(1), np.exp(model.transitions.log_probs[1:].astype(np.float64))


def _at(model: Model, current: Model) -> Centre:
    return Centre(_points(model.gmms, current.gmms), model.gmms.weights, transition_probabilities(model)[1])


def _points(gmms: Gmms, current: Gmms) -> Moments:
    below = gmms.below() if isinstance(gmms, FullGmms) else None
    return Moments.of_gaussians(gmms.means - current.means, gmms.variances, below)


def _ml_towards(model: Model, tau: float, sources: Sources) -> Centre:
    """Returns the ML estimate after adding `tau` points of `model` to each Gaussian, mixture and state."""
    current, statistics = sources.current, sources.evidence["ml"][0]
    other = _at(model, current)
    moments = Moments.about(current.gmms, statistics)
    moments += other.gaussians * np.where(moments.count + tau < _MIN_ML_COUNT, _MIN_ML_COUNT, tau)

    def proportions(offsets: Ints, counts: Floats, fallback: Floats) -> Floats:
        return Rows(offsets, fallback, counts, counts).normalised(counts + tau * fallback)

    return Centre(
        smooth_off_diagonal(moments * (1 / moments.count), moments.count, sources.off_diagonal_tau),
        proportions(current.gmms.offsets, statistics.count, other.weights),
        proportions(transition_probabilities(current)[0], statistics.transitions[1:], other.transitions),
    )


def _ml(sources: Sources) -> Centre:
    """Returns the ML estimate, which I-smoothing pulls towards (eq. 4.23)."""
    return _ml_towards(sources.current, 0, sources)


def _mmi(sources: Sources) -> Centre:
    """Takes one step of I-smoothed MMI from the current model. Weights and transitions keep the ML prior."""
    gmms, ml = sources.current.gmms, _ml(sources)
    numerator, denominator = (Moments.about(gmms, statistics) for statistics in sources.evidence["mmi"])
    if isinstance(gmms, FullGmms):
        stepped, _ = full_ebw(gmms, numerator, denominator, ml.gaussians, 2, (sources.tau, sources.tau), "mv")
        return replace(ml, gaussians=_points(stepped, gmms))
    step = ebw(BlockStatistics(gmms.variances, numerator + ml.gaussians * sources.tau, denominator, 2, by_e))
    return replace(ml, gaussians=Moments.of_gaussians(step.shift, step.variances))


PRIORS = {
    "model": Prior(lambda sources: _at(sources.current, sources.current)),
    "ml": Prior(_ml, ("ml",)),
    "mmi": Prior(_mmi, ("ml", "mmi")),
    "fixed": Prior(lambda sources: _at(sources.fixed, sources.current)),
    "map": Prior(lambda sources: _ml_towards(sources.fixed, sources.tau, sources), ("ml",)),
}


def tau_by_dimension(gmms: Gmms, tau: float) -> tuple[Floats, Floats]:
    """Returns a tau per dimension, for means and for variances (eq. 4.28 and 4.29, with the thesis's constants).

    Dimensions in which the Gaussians differ little from each other are smoothed more. As printed, eq. 4.29
    divides by the variance of the means; the text above it has the variance of the variances, which is used here.
    """
    typical = gmms.variances.mean(axis=0)
    floor = 1e-3
    for_means = typical / np.maximum(gmms.means.var(axis=0), floor * typical)
    for_variances = 2 * typical**2 / np.maximum(gmms.variances.var(axis=0), floor * typical**2)
    return tau * (0.5 + 0.4 * for_means), tau * (0.5 + 0.4 * for_variances)
