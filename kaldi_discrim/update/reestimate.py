"""One update of a whole model."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, in_blocks
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.model.covariances import FullGmms, ProjectedGmms
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.options import Options, option
from kaldi_discrim.update import RULES
from kaldi_discrim.update.damping import D_RULES, JOINT_D_RULES
from kaldi_discrim.update.full_covariance import full_ebw
from kaldi_discrim.update.interface import BlockStatistics, NewParameters
from kaldi_discrim.update.moments import Moments
from kaldi_discrim.update.priors import PRIORS, Centre, Sources, tau_by_dimension, transition_probabilities
from kaldi_discrim.update.probabilities import PROBABILITY_RULES, Rows

# As in Kaldi. A row of probabilities with no prior and less than the minimum count is left alone.
_MIN_ROW_COUNT = 10
_WEIGHT_FLOOR = 1e-5
_TRANSITION_FLOOR = 0.01

# No variance shrinks below this fraction of the typical one in its dimension, whatever the counts.
_LEAST_VARIANCE = 1e-6

_COVARIANCE_TAU = 10  # times that of the means, as in Povey 2004, table 8.42

# Gaussians at a time: few enough to stay in cache, and enough that threads seldom meet at the GIL.
_BLOCK = 2048

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True, kw_only=True)
class UpdateOptions(Options):
    update: str = option("ebw", "the update rule for means and variances; ebw is extended Baum-Welch", choices=RULES)
    update_flags: str = option("mvw", "what to update: m means, v variances, w weights, t transitions")
    e: float = option(2.0, "the constant E of extended Baum-Welch; larger values give smaller updates", at_least=0)
    e_increment: float = option(0.0, "add this to E after each iteration", at_least=0)
    d_rule: str = option(
        "e",
        "ebw, quasi-newton: how each Gaussian's damping constant D is set; e takes E times its denominator count, or "
        "more if its variances need that to stay positive",
        choices=D_RULES,
    )
    prior: str = option(
        "model",
        "what --tau smooths towards: the current model, this iteration's ML estimate (I-smoothing), its MMI estimate,"
        " --prior-model, or a MAP estimate from --prior-model",
        choices=PRIORS,
    )
    tau: float = option(
        0.0, "the strength of smoothing: each Gaussian gets this many frames' worth of the prior", at_least=0
    )
    tau_by_dimension: bool = option(False, "smooth more in the feature dimensions where the Gaussians differ least")
    covariance_tau: float | None = option(
        None, "full covariances: --tau for the covariances alone; by default 10 times --tau", at_least=0
    )
    off_diagonal_tau: float = option(
        200.0,
        "full covariances: shrink the off-diagonal elements of ML estimates in the prior by frames / (frames + this)",
        at_least=0,
    )
    prior_model: str | None = option(None, "the model for --prior fixed and --prior map; by default the starting model")
    prior_tau: float = option(
        50.0, "--prior mmi and --prior map: the smoothing used in estimating the prior itself, in frames", at_least=0
    )
    variance_floor: float = option(
        0.0, "floor variances at this percentile of all the variances in their dimension", at_least=0, at_most=100
    )
    weight_update: str = option(
        "ebw", "the update rule for mixture weights and transition probabilities", choices=PROBABILITY_RULES
    )
    weight_c: float = option(1.0, "the constant C of --weight-update; larger values give smaller updates", above=0)
    weight_tau: float = option(0.0, "as --tau, for the weights of each mixture", at_least=0)
    transition_tau: float = option(1.0, "as --tau, for the transition probabilities of each state", at_least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if set(self.update_flags) - set("mvwt"):
            raise DiscrimError(f"--update-flags must be made of the letters m, v, w and t, not {self.update_flags}")

    def check_suits(self, gmms: Gmms) -> None:
        if isinstance(gmms, FullGmms) and self.update != "ebw":
            raise DiscrimError(f"--update {self.update} is for diagonal covariances; full ones take ebw")


@dataclass(frozen=True, eq=False)
class Update:
    model: Model
    gain: float  # in the auxiliary function
    optimiser_state: Floats | None  # to pass to the next update


def reestimate(
    model: Model,
    numerator: Statistics,
    denominator: Statistics,
    centre: Centre,
    options: UpdateOptions,
    iteration: int = 0,
    optimiser_state: Floats | None = None,
    each: Map = map,
) -> Update:
    """Updates the parameters that `update_flags` names, smoothing towards `centre`.

    `each` is a `map`, which may spread the weights and the blocks of Gaussians over threads.
    """
    gmms, transitions, flags = model.gmms, model.transitions, options.update_flags

    def new_weights(old: Gmms) -> tuple[Floats, float]:
        counts = numerator.count, denominator.count
        return _rows(old.offsets, old.weights, *counts, options.weight_tau * centre.weights, _WEIGHT_FLOOR, options)

    gain, reweighted = 0.0, each(new_weights, [gmms] if "w" in flags else [])
    if "m" in flags or "v" in flags:
        evidence = numerator, denominator, centre.gaussians
        e = options.e + iteration * options.e_increment
        if isinstance(gmms, FullGmms):
            gmms, gain = _full_gaussians(gmms, *evidence, options, e)
        else:
            gmms, gain, optimiser_state = _gaussians(gmms, *evidence, options, e, optimiser_state, each)
    for weights, more in reweighted:
        gmms, gain = replace(gmms, weights=weights), gain + more
    if "t" in flags:
        counts = numerator.transitions[1:], denominator.transitions[1:]
        prior = options.transition_tau * centre.transitions
        probabilities, more = _rows(*transition_probabilities(model), *counts, prior, _TRANSITION_FLOOR, options)
        transitions, gain = _with_probabilities(transitions, probabilities), gain + more
    return Update(Model(transitions, gmms), gain, optimiser_state)


def reestimate_once(model: Model, numerator: Statistics, denominator: Statistics, options: UpdateOptions) -> Model:
    """Updates a model outside a training run, where the only available prior is the model itself."""
    if options.prior != "model":
        raise DiscrimError(f"the prior {options.prior} needs a training run; a single update smooths towards its model")
    return reestimate(
        model, numerator, denominator, PRIORS["model"].centre(Sources(model, model, {}, 0)), options
    ).model


def part_way(old: Model, new: Model, step: float) -> Model:
    """Interpolates `step` of the way from `old` to `new`: geometrically for variances, and linearly for the rest."""
    if step == 1:
        return new

    def between(start: Floats, end: Floats) -> Floats:
        return start + step * (end - start)

    a, b, transitions = old.gmms, new.gmms, new.transitions
    variances = a.variances * (b.variances / a.variances) ** step
    if transitions is not old.transitions:
        probabilities = between(transition_probabilities(old)[1], transition_probabilities(new)[1])
        transitions = _with_probabilities(transitions, probabilities)
    gmms = replace(a, weights=between(a.weights, b.weights), means=between(a.means, b.means), variances=variances)
    if isinstance(gmms, FullGmms) and isinstance(b, FullGmms):
        gmms = replace(gmms, correlations=gmms.correlations + np.float32(step) * (b.correlations - gmms.correlations))
    return Model(transitions, gmms)


def _with_probabilities(transitions: TransitionModel, probabilities: Floats) -> TransitionModel:
    return replace(transitions, log_probs=np.r_[0, np.log(probabilities)].astype(np.float32))


def _gaussians(
    gmms: Gmms,
    numerator: Statistics,
    denominator: Statistics,
    prior: Moments,
    options: UpdateOptions,
    e: float,
    optimiser_state: Floats | None,
    each: Map,
) -> tuple[Gmms, float, Floats | None]:
    rule, choose_d, flags = RULES[options.update], D_RULES[options.d_rule], options.update_flags
    for_means, for_variances = tau_by_dimension(gmms, options.tau) if options.tau_by_dimension else (options.tau, None)
    blocks = [slice(None)] if choose_d in JOINT_D_RULES else list(in_blocks(gmms.num_gaussians, _BLOCK))
    useful = None
    if isinstance(gmms, ProjectedGmms):  # the other dimensions stay tied
        numerator, denominator, useful = gmms.project(numerator), gmms.project(denominator), gmms.is_useful

    def solve(rows: slice) -> tuple[Moments, NewParameters]:
        num, den = (Moments.about_means(gmms.means[rows], stats[rows]) for stats in (numerator, denominator))
        old, state = gmms.variances[rows], None if optimiser_state is None else optimiser_state[..., rows, :]

        def block(tau: float | Floats, shift: Floats | None) -> BlockStatistics:
            # The prior of eq. 4.22. With the ML prior this is I-smoothing: eq. 4.24, 4.25 and 4.26, or 7.23 to 7.25.
            smoothed = num + prior[rows] * tau
            return BlockStatistics(old, smoothed, den, e, choose_d, float(np.min(tau)), shift, state)

        first = block(for_means, None if "m" in flags else np.zeros_like(old))
        step = rule(first) if first.shift is None else replace(rule(first), shift=first.shift)
        if for_variances is not None:  # eq. 4.30 and 4.31: the means first, then the variances about them
            step = _combine(step, rule(block(for_variances, step.shift)))
        return first.net, step

    nets, steps = zip(*each(solve, blocks), strict=True)
    floor = _variance_floor([step.variances for step in steps], gmms, options)
    moved = replace(gmms, means=np.empty(gmms.means.shape), variances=np.empty(gmms.means.shape))

    def take(rows: slice, net: Moments, step: NewParameters) -> float:
        """Returns the gain in eq. 4.17: Q of the net statistics plus D points of the old Gaussians."""
        old, shift, d = gmms.variances[rows], step.shift, step.damping
        new = np.maximum(step.variances, floor) if "v" in flags else old
        if useful is not None:
            shift, new = shift * useful[rows], np.where(useful[rows], new, old)
        moved.means[rows], moved.variances[rows] = gmms.means[rows] + shift, new
        scatter = net.scatter(shift) + d * (old + shift**2)
        return -0.5 * float(np.sum((net.count + d) * np.log(new / old) + scatter / new - net.second / old - d))

    gain = sum(each(lambda block: take(*block), zip(blocks, nets, steps, strict=True)))
    states = [step.optimiser_state for step in steps if step.optimiser_state is not None]
    return moved, gain, np.concatenate(states, axis=-2) if states else None


def _full_gaussians(
    gmms: FullGmms, numerator: Statistics, denominator: Statistics, prior: Moments, options: UpdateOptions, e: float
) -> tuple[Gmms, float]:
    options.check_suits(gmms)
    num_den = Moments.about(gmms, numerator), Moments.about(gmms, denominator)
    for_covariances = _COVARIANCE_TAU * options.tau if options.covariance_tau is None else options.covariance_tau
    new, gain = full_ebw(gmms, *num_den, prior, e, (options.tau, for_covariances), options.update_flags)
    if "v" in options.update_flags:
        new = replace(new, variances=np.maximum(new.variances, _variance_floor([new.variances], gmms, options)))
    return new, gain


def _variance_floor(blocks: list[Floats], old: Gmms, options: UpdateOptions) -> Floats:
    """Returns the floor in each dimension for the new variances in `blocks`."""
    least = _LEAST_VARIANCE * old.variances.mean(axis=0)
    if not options.variance_floor:
        return least
    return np.percentile(np.maximum(np.concatenate(blocks), least), options.variance_floor, axis=0)


def _combine(means: NewParameters, variances: NewParameters) -> NewParameters:
    if means.optimiser_state is None or variances.optimiser_state is None:
        return replace(means, variances=variances.variances)
    return replace(
        means,
        variances=variances.variances,
        optimiser_state=np.stack((means.optimiser_state[0], variances.optimiser_state[1])),
    )


def _rows(
    offsets: Ints,
    old: Floats,
    numerator: Floats,
    denominator: Floats,
    prior_counts: Floats,
    floor: float,
    options: UpdateOptions,
) -> tuple[Floats, float]:
    """Returns updated rows of probabilities, and the gain.

    The prior's counts are added to the numerator's, as in Povey 2004, eq. 4.38.
    """
    rows = Rows(offsets, np.maximum(old, 1e-30), numerator + prior_counts, denominator)
    new = rows.normalised(np.maximum(PROBABILITY_RULES[options.weight_update](rows, options.weight_c), floor))
    if not prior_counts.any():
        new = np.where(rows.reduce(np.add, numerator + denominator) < _MIN_ROW_COUNT, rows.old, new)
    return new, rows.auxiliary(new, options.weight_c) - rows.auxiliary(rows.old, options.weight_c)
