"""Each update rule against a numerical maximisation of its own auxiliary function."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import softmax
from scipy.stats import multivariate_normal

from kaldi_discrim.arrays import ints
from kaldi_discrim.model.covariances import FullGmms
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.model.symmetric import products, unpack
from kaldi_discrim.update import RULES, rprop
from kaldi_discrim.update.damping import D_RULES, by_e
from kaldi_discrim.update.ebw import least_d
from kaldi_discrim.update.interface import BlockStatistics
from kaldi_discrim.update.moments import Moments
from kaldi_discrim.update.priors import PRIORS, Sources, tau_by_dimension, transition_probabilities
from kaldi_discrim.update.probabilities import PROBABILITY_RULES, Rows, iterative, normandin
from kaldi_discrim.update.reestimate import UpdateOptions, part_way, reestimate
from toy import Toy

VARIANCE, E = 1.7, 2.0


class Case:
    """One Gaussian of one dimension with its mean at 0, and weighted points for the numerator and the denominator."""

    def __init__(self, seed, den_spread=1.4):
        rng = np.random.default_rng(seed)
        self.num = rng.random(40), rng.normal(0.3, 1.2, 40)
        self.den = rng.random(30), rng.normal(-0.2, den_spread, 30)
        moments = (Moments(*(np.full((1, 1), w @ x**power) for power in range(3))) for w, x in (self.num, self.den))
        self.block = BlockStatistics(np.full((1, 1), VARIANCE), *moments, E, by_e)

    @staticmethod
    def q(points, mean, variance):
        return -0.5 * points[0] @ (np.log(variance) + (points[1] - mean) ** 2 / variance)

    def damped(self, d):
        old = np.full(2, d / 2), np.sqrt(VARIANCE) * np.array([-1, 1])
        return lambda *at: self.q(self.num, *at) - self.q(self.den, *at) + self.q(old, *at)

    def linearised(self, to, back):
        """Povey 2004, eq. 6.4, with the tangent taken in the mean and in `to(variance)`."""
        start = to(VARIANCE)
        by_mean = derivative(lambda mean: self.q(self.den, mean, VARIANCE), 0)
        by_other = derivative(lambda other: self.q(self.den, 0, back(other)), start)
        return lambda mean, variance: (
            self.q(self.num, mean, variance)
            + (E - 1) * self.q(self.den, mean, variance)
            - E * (by_mean * mean + by_other * (to(variance) - start))
        )


def derivative(function, at, h=1e-4):
    return (function(at + h) - function(at - h)) / (2 * h)


def maximum(function):
    found = minimize(
        lambda p: -function(p[0], np.exp(p[1])), [0, np.log(VARIANCE)], method="BFGS", jac="3-point", tol=1e-9
    )
    return found.x[0], np.exp(found.x[1])


def result(rule, block):
    step = RULES[rule](block)
    return step.shift.item(), step.variances.item()


@pytest.mark.parametrize("seed", range(5))
class TestRules:
    @pytest.mark.parametrize("d_rule", D_RULES)
    @pytest.mark.parametrize("den_spread", [1.4, 4])
    def test_ebw(self, seed, d_rule, den_spread):
        case = Case(seed, den_spread)
        block = replace(case.block, choose_d=D_RULES[d_rule])
        function = case.damped(RULES["ebw"](block).damping.item())
        assert result("ebw", block) == pytest.approx(maximum(function), rel=1e-4, abs=1e-5)

    def test_quasi_newton_maximises_in_each_parameter_with_the_other_fixed(self, seed):
        case = Case(seed)
        function = case.damped(RULES["quasi-newton"](case.block).damping.item())
        mean = maximum(lambda mean, variance: function(mean, VARIANCE) - np.log(variance) ** 2)[0]
        variance = maximum(lambda mean, variance: function(0, variance) - mean**2)[1]
        assert result("quasi-newton", case.block) == pytest.approx((mean, variance), abs=1e-5)

    def test_linear_den(self, seed):
        case = Case(seed)
        function = case.linearised(lambda variance: variance**-0.5, lambda precision: precision**-2)
        assert result("linear-den", case.block) == pytest.approx(maximum(function), abs=1e-5)

    def test_newton_maximises_the_quadratic_that_fits_its_function(self, seed):
        case = Case(seed)
        function, start = case.linearised(np.log, np.exp), np.log(VARIANCE)

        def quadratic(along, at):
            slope, curve = derivative(along, at), derivative(lambda x: derivative(along, x), at)
            return lambda x: slope * (x - at) + curve * (x - at) ** 2 / 2

        in_mean = quadratic(lambda m: function(m, VARIANCE), 0)
        in_log = quadratic(lambda v: function(0, np.exp(v)), start)
        mean, variance = maximum(lambda mean, variance: in_mean(mean) + in_log(np.log(variance)))
        variance = np.clip(variance, VARIANCE * np.exp(-0.5), VARIANCE * np.exp(0.5))
        assert result("newton", case.block) == pytest.approx((mean, variance), abs=1e-4)

    def test_the_least_d_is_where_the_variance_reaches_zero(self, seed):
        block = Case(seed, den_spread=4).block
        count, first, second = (part.item() for part in (block.net.count, block.net.first, block.net.second))
        root = brentq(lambda d: (second + d * VARIANCE) / (count + d) - (first / (count + d)) ** 2, 1e-6 - count, 1e6)
        assert least_d(block).item() == pytest.approx(root)

    @pytest.mark.parametrize("c", [0.5, 1, 2])
    def test_weights(self, seed, c):
        rng = np.random.default_rng(seed)
        old = rng.dirichlet([9] * 4)
        rows = Rows(ints([0, 4]), old, 100 * old * rng.uniform(0.7, 1.3, 4), 60 * old * rng.uniform(0.7, 1.3, 4))

        def loss(logits):
            return -np.sum(
                rows.numerator * np.log(softmax(logits)) - rows.denominator / c * (softmax(logits) / old) ** c
            )

        assert iterative(rows, c) == pytest.approx(softmax(minimize(loss, np.log(old)).x), abs=1e-4)


def test_rprop_grows_its_step_while_the_sign_holds_and_rests_when_it_turns():
    up = Case(0).block
    down = replace(up, numerator=up.denominator, denominator=up.numerator)
    moves, optimiser_state = [], None
    for block in (up, up, up, down, down, down):
        step = rprop(replace(block, optimiser_state=optimiser_state))
        moves.append((step.shift.item() / np.sqrt(VARIANCE), np.log(step.variances.item() / VARIANCE)))
        optimiser_state = step.optimiser_state
    sizes = 0.02 * np.array([1, 1.2, 1.44, 0, -0.72, -0.864])
    signs = np.sign([up.mean_gradient.item(), up.log_variance_gradient.item()])
    assert np.array(moves) == pytest.approx(np.outer(sizes, signs))


def test_rprops_step_stops_growing_at_a_fifth_of_a_deviation():
    block = Case(0).block
    for _ in range(20):
        step = rprop(block)
        block = replace(block, optimiser_state=step.optimiser_state)
    assert abs(step.shift.item()) == pytest.approx(0.2 * np.sqrt(VARIANCE))


@pytest.mark.parametrize("rule", ["ebw", "quasi-newton"])
def test_the_least_d_is_set_by_the_dimension_that_needs_most(rule):
    rng = np.random.default_rng(0)
    numerator, denominator = (
        Moments(np.array([[len(x)]]), x.sum(axis=0)[None], (x * x).sum(axis=0)[None])
        for x in (rng.normal(size=(30, 3)), rng.normal(0.5, [1, 4, 2], (20, 3)))
    )

    def least_variance(factor):
        block = BlockStatistics(np.full((1, 3), VARIANCE), numerator, denominator, E, lambda _, least: factor * least)
        return RULES[rule](block).variances.min()

    assert least_variance(0.999) < 0 < least_variance(1.001)


def test_normandins_update_by_hand():
    rows = Rows(ints([0, 2]), np.array([0.5, 0.5]), np.array([3.0, 1]), np.array([1.0, 1]))
    assert normandin(rows, 0.5) == pytest.approx([2 / 3, 1 / 3])  # gradients of +-0.25, and a constant of 0.75
    assert normandin(replace(rows, old=np.array([0.2, 0.8])), 0.5) == pytest.approx([1 / 3, 2 / 3])


def test_kaldis_weights_are_fifty_steps_of_eq_6_20():
    old, numerator, denominator = np.array([0.01, 0.39, 0.6]), np.array([3.0, 50, 20]), np.array([9.0, 20, 30])
    weights, k = old, max(denominator / old) - denominator / old
    for _ in range(50):
        weights = (numerator + k * weights) / np.sum(numerator + k * weights)
    rows = Rows(ints([0, 3]), old, numerator, denominator)
    assert PROBABILITY_RULES["kaldi"](rows, 1) == pytest.approx(weights)
    assert iterative(rows, 1) != pytest.approx(weights, abs=1e-4)


def test_ways_to_set_d_by_hand():
    def moments(counts):
        return Moments(np.array(counts, float)[:, None], np.zeros((2, 1)), np.zeros((2, 1)))

    block, least = (
        BlockStatistics(np.ones((2, 1)), moments([30, 1]), moments([10, 4]), 2, by_e),
        np.array([[-3.0], [12]]),
    )
    expected = {
        "e": [20, 24],
        "halfmax": [30, 24],
        "schlueter": [0, 24],
        "global": [24, 24],
        "kaldi": [20, 8 * 1.1**12],
    }
    for name, values in expected.items():
        assert D_RULES[name](block, least).ravel() == pytest.approx(values), name


@pytest.mark.parametrize(
    ("rule", "numerator", "denominator", "least", "tau", "expected"),
    [
        ("halfmax", [30, 1], [10, 0.1], [15, 4], 0, [30, 8]),  # the second is too rare to raise E from 1.5 to 40
        ("schlueter", [1, 9], [4, 7], [3, -2], 0, [16, 6]),  # twice what brings the net counts of -3 and 2 up to 5
        ("global", [30, 9], [10, 4], [-3, 1], 0, [14, 14]),  # E times the mean count
        ("kaldi-mmi", [50, 21], [10, 4], [-3, 12], 20, [20, 28 * 1.1**9 - 20]),  # nine steps take 14 past 12 + 20
    ],
)
def test_the_bounds_on_d_by_hand(rule, numerator, denominator, least, tau, expected):
    moments = (Moments(np.c_[counts], np.zeros((2, 1)), np.zeros((2, 1))) for counts in (numerator, denominator))
    block = BlockStatistics(np.ones((2, 1)), *moments, E, by_e, tau)
    assert D_RULES[rule](block, np.c_[least]).ravel() == pytest.approx(expected)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return Toy(tmp_path_factory.mktemp("toy"), 0).model


def statistics(model, seed, counts=50.0, spread=1.0):
    """Of two points per Gaussian."""
    rng, gmms = np.random.default_rng(seed), model.gmms
    x = gmms.means + spread * rng.normal(size=(2, *gmms.means.shape))
    weight = np.reshape(counts, (-1, 1)) * rng.uniform(0.4, 0.6, (2, gmms.num_gaussians, 1))
    sums = [weight.sum(axis=0), (weight * x).sum(axis=0), (weight * x * x).sum(axis=0)]
    return Statistics(np.hstack(sums), np.mean(counts) * rng.random(model.transitions.num_ids + 1))


def updated(model, numerator, denominator, fixed=None, iteration=0, **options):
    options = UpdateOptions(**options)
    evidence = {"ml": (statistics(model, 7), None), "mmi": (statistics(model, 7), statistics(model, 8))}
    centre = PRIORS[options.prior].centre(Sources(model, fixed or model, evidence, options.prior_tau))
    return reestimate(model, numerator, denominator, centre, options, iteration).model


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("d_rule", D_RULES)
def test_models_stay_valid_on_extreme_and_zero_counts(model, rule, d_rule):
    rng = np.random.default_rng(0)
    settings = product([0, 20], [0, 2], [0, 1, 1e3], PROBABILITY_RULES)
    for seed, (tau, e, spread, weight_update) in enumerate(settings):
        num_den = [
            statistics(model, seed + i, rng.choice([0, 1e-30, 1e-3, 1, 1e9], model.gmms.num_gaussians), spread)
            for i in (0, 99)
        ]
        options = {"tau": tau, "e": e, "weight_update": weight_update, "prior": list(PRIORS)[seed % len(PRIORS)]}
        new = updated(model, *num_den, update=rule, d_rule=d_rule, update_flags="mvwt", **options)
        assert np.isfinite(new.gmms.means).all()
        assert np.all((new.gmms.variances > 0) & np.isfinite(new.gmms.variances))
        assert np.add.reduceat(new.gmms.weights, new.gmms.offsets[:-1]) == pytest.approx(1)
        leaving = np.add.reduceat(np.exp(new.transitions.log_probs), new.transitions.first_id[:-1])
        assert leaving == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("rule", RULES)
def test_no_data_changes_nothing(model, rule):
    new = updated(model, Statistics.zeros(model), Statistics.zeros(model), update=rule).gmms
    for part in ("means", "variances", "weights"):
        assert getattr(new, part) == pytest.approx(getattr(model.gmms, part))


@pytest.mark.parametrize(("rule", "d_rule"), [*product(RULES, ["e"]), *product(["ebw"], D_RULES)])
def test_the_size_of_the_blocks_changes_nothing(model, rule, d_rule, monkeypatch):
    options = UpdateOptions(update=rule, d_rule=d_rule, tau=5, tau_by_dimension=True, variance_floor=20)
    centre = PRIORS["model"].centre(Sources(model, model, {}, 0))

    def second_update():
        optimiser_state = reestimate(model, statistics(model, 1), statistics(model, 2), centre, options).optimiser_state
        return reestimate(model, statistics(model, 3), statistics(model, 4), centre, options, 1, optimiser_state)

    whole = second_update()
    monkeypatch.setattr("kaldi_discrim.update.reestimate._BLOCK", 2)
    blocked = second_update()
    assert model.gmms.num_gaussians > 4
    assert np.array_equal(blocked.model.gmms.means, whole.model.gmms.means)
    assert np.array_equal(blocked.model.gmms.variances, whole.model.gmms.variances)
    assert blocked.gain == pytest.approx(whole.gain)


def test_a_heavy_prior_gives_its_centre(model):
    num_den, gmms = (statistics(model, 1), statistics(model, 2)), model.gmms
    fixed = replace(model, gmms=replace(gmms, means=gmms.means + 1))
    ml = statistics(model, 7)
    count = ml.count[:, None]
    smoothed_mmi = updated(model, ml, statistics(model, 8), prior="ml", tau=50).gmms.means
    centres = {
        "model": gmms.means,
        "fixed": fixed.gmms.means,
        "ml": ml.sum / count,
        "map": (ml.sum + 50 * fixed.gmms.means) / (count + 50),
        "mmi": smoothed_mmi,
    }
    for prior, means in centres.items():
        assert updated(model, *num_den, fixed, prior=prior, tau=1e9).gmms.means == pytest.approx(means, abs=1e-4), prior
    weights = updated(model, *num_den, prior="ml", weight_tau=1e9).gmms.weights
    totals = np.repeat(np.add.reduceat(ml.count, gmms.offsets[:-1]), np.diff(gmms.offsets))
    assert weights == pytest.approx(ml.count / totals, abs=1e-5)


def parameters(model):
    gmms = model.gmms
    return gmms.means, gmms.variances, gmms.weights, transition_probabilities(model)[1]


def shares(counts, offsets):
    return np.concatenate([row / row.sum() for row in np.split(counts, offsets[1:-1])])


@pytest.mark.parametrize("prior", PRIORS)
def test_every_part_of_a_priors_centre_against_pooled_statistics(model, prior):
    fixed = updated(model, statistics(model, 5), statistics(model, 6), update_flags="mvwt")
    ml, den, offsets = statistics(model, 7), statistics(model, 8), transition_probabilities(model)[0]

    def gaussians_of(sums):
        means, squares = np.hsplit(sums[:, 1:] / sums[:, :1], 2)
        return means, squares - means**2

    def one_point(gmms):
        return np.c_[np.ones(gmms.num_gaussians), gmms.means, gmms.variances + gmms.means**2]

    def ml_towards_fixed(tau):
        return (
            *gaussians_of(ml.gaussians + tau * one_point(fixed.gmms)),
            shares(ml.count + tau * fixed.gmms.weights, model.gmms.offsets),
            shares(ml.transitions[1:] + tau * transition_probabilities(fixed)[1], offsets),
        )

    mmi_step = updated(model, ml, den, prior="ml", tau=50)
    expected = {
        "model": parameters(model),
        "fixed": parameters(fixed),
        "ml": ml_towards_fixed(0),
        "map": ml_towards_fixed(50),
        "mmi": parameters(mmi_step)[:2] + ml_towards_fixed(0)[2:],
    }[prior]
    centre = PRIORS[prior].centre(Sources(model, fixed, {"ml": (ml, None), "mmi": (ml, den)}, 50))
    shift, second = centre.gaussians.first, centre.gaussians.second
    found = model.gmms.means + shift, second - shift**2, centre.weights, centre.transitions
    for ours, theirs in zip(found, expected, strict=True):
        assert ours == pytest.approx(theirs)


def test_the_ml_prior_of_a_rare_gaussian_takes_three_points_from_the_model(model):
    ml = statistics(model, 7, counts=1.0)
    centre = PRIORS["ml"].centre(Sources(model, model, {"ml": (ml, None)}, 0))
    expected = (ml.sum + 3 * model.gmms.means) / (ml.count[:, None] + 3)
    assert model.gmms.means + centre.gaussians.first == pytest.approx(expected)


@pytest.mark.parametrize("c", [1, 2])
@pytest.mark.parametrize("flag", ["w", "t"])
def test_a_models_weights_and_transitions_maximise_eq_6_19(model, flag, c):
    rng, tau = np.random.default_rng(0), {"w": 7, "t": 20}[flag]
    num, den = statistics(model, 1), statistics(model, 2, counts=20.0)
    offsets, transitions = transition_probabilities(model)
    num, den = (
        replace(each, transitions=np.r_[0, count * transitions * rng.uniform(0.5, 1.5, len(transitions))])
        for each, count in ((num, 100), (den, 60))
    )
    options = UpdateOptions(update_flags=flag, weight_c=c, weight_tau=7, transition_tau=20)
    update = reestimate(model, num, den, PRIORS["model"].centre(Sources(model, model, {}, 0)), options)
    if flag == "w":
        offsets, columns = model.gmms.offsets, (model.gmms.weights, update.model.gmms.weights, num.count, den.count)
    else:
        columns = transitions, transition_probabilities(update.model)[1], num.transitions[1:], den.transitions[1:]

    def loss(logits, old, positive, negative):
        return np.sum(negative / c * (softmax(logits) / old) ** c - (positive + tau * old) * np.log(softmax(logits)))

    gain = 0
    for old, new, *counts in np.split(np.array(columns), offsets[1:-1], axis=1):
        best = minimize(loss, np.log(old), args=(old, *counts))
        assert new == pytest.approx(softmax(best.x), abs=1e-3)
        gain += loss(np.log(old), old, *counts) - best.fun
    assert update.gain == pytest.approx(gain, rel=1e-3)


def test_a_mixture_with_few_frames_and_no_prior_keeps_its_weights(model):
    new = updated(model, statistics(model, 1, counts=1.0), statistics(model, 2, counts=1.0))
    assert new.gmms.weights == pytest.approx(model.gmms.weights)


class Frames:
    """Random frames, the same about each Gaussian's mean, and their statistics."""

    def __init__(self, model, seed, count):
        rng, gmms = np.random.default_rng(seed), model.gmms
        self.x = x = gmms.means[:, None] + rng.normal(0.2, 1, (count, gmms.dim)) @ (np.eye(gmms.dim) + 0.1)
        sums = np.c_[np.full(len(x), count), x.sum(axis=1), (x * x).sum(axis=1)]
        self.diagonal = Statistics(sums, np.ones(model.transitions.num_ids + 1))
        self.full = replace(self.diagonal, products=products(x).sum(axis=1))


def with_full_covariances(model):
    gmms = model.gmms
    return replace(model, gmms=FullGmms.of(gmms, gmms.variances, 0.2 * products(np.sqrt(gmms.variances))))


def matrices(gmms):
    if isinstance(gmms, FullGmms):
        return gmms.in_feature_space(slice(None))[1]
    return gmms.variances[:, None] * np.eye(gmms.dim)


@pytest.mark.parametrize("kind", ["diagonal", "full"])
def test_the_gain_is_the_rise_in_the_log_likelihood_of_the_weighted_points(model, kind):
    model = with_full_covariances(model) if kind == "full" else model
    num, den, d = Frames(model, 1, 40), Frames(model, 2, 20), 9 * 20
    centre, options = PRIORS["model"].centre(Sources(model, model, {}, 0)), UpdateOptions(update_flags="mv", e=9)
    update = reestimate(model, getattr(num, kind), getattr(den, kind), centre, options)

    def auxiliary(gmms, g):
        density = multivariate_normal(gmms.means[g], matrices(gmms)[g]).logpdf
        axes = np.sqrt(gmms.dim) * np.linalg.cholesky(matrices(model.gmms)[g]).T
        like_the_old = model.gmms.means[g] + np.r_[axes, -axes]  # points with its mean and covariance
        return density(num.x[g]).sum() - density(den.x[g]).sum() + d * density(like_the_old).mean()

    gains = [auxiliary(update.model.gmms, g) - auxiliary(model.gmms, g) for g in range(model.gmms.num_gaussians)]
    assert update.gain == pytest.approx(sum(gains), rel=1e-4)


def test_full_covariances_take_ten_times_the_tau_of_the_means(model):
    model = with_full_covariances(model)
    num = Frames(model, 1, 40)
    centre = PRIORS["model"].centre(Sources(model, model, {}, 0))
    nothing = Statistics(0 * num.full.gaussians, num.full.transitions, 0 * num.full.products)
    new = reestimate(model, num.full, nothing, centre, UpdateOptions(update_flags="v", tau=3)).model.gmms
    offsets = num.x - model.gmms.means[:, None]
    expected = (offsets.transpose(0, 2, 1) @ offsets + 30 * matrices(model.gmms)) / (40 + 30)
    assert matrices(new) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("prior", ["ml", "mmi"])
def test_the_priors_of_full_covariances_against_pooled_frames(model, prior):
    model = with_full_covariances(model)
    num, den, old = Frames(model, 1, 40), Frames(model, 2, 20), matrices(model.gmms)
    evidence = {"ml": (num.full, None), "mmi": (num.full, den.full)}
    centre = PRIORS[prior].centre(Sources(model, model, evidence, tau=50, off_diagonal_tau=120)).gaussians

    x, y = (each.x[0] - model.gmms.means[0] for each in (num, den))
    shift = x.mean(axis=0)
    second = np.cov(x.T, bias=True) * np.where(np.eye(len(shift)), 1, 40 / (40 + 120)) + np.outer(shift, shift)
    if prior == "mmi":  # with 50 points of that ML estimate, and D = 2 * 20
        count = 40 - 20 + 50 + 40
        shift = (x.sum(axis=0) - y.sum(axis=0) + 50 * shift) / count
        second = (x.T @ x - y.T @ y + 50 * second + 40 * old[0]) / count
    assert centre.first[0] == pytest.approx(shift)
    assert unpack(centre.second, centre.products)[0] == pytest.approx(second, abs=1e-6)


def test_tau_by_dimension_follows_eq_4_28_and_4_29_by_hand():
    """Eq. 4.29 is printed with the variance of the means as its divisor. It must be that of the variances."""
    gmms = Gmms(ints([0, 2]), np.full(2, 0.5), np.array([[-2.0], [2]]), np.array([[2.0], [4]]))
    for_means, for_variances = tau_by_dimension(gmms, 100)  # so tau_min is 50, and alpha is 40
    assert for_means == pytest.approx([50 + 40 * 3 / 4])
    assert for_variances == pytest.approx([50 + 2 * 40 * 3**2 / 1])


def test_tau_by_dimension_follows_eq_4_30_and_4_31(model):
    num, den, ml, gmms = statistics(model, 1), statistics(model, 2, spread=0.5), statistics(model, 7), model.gmms
    for_means, for_variances = tau_by_dimension(gmms, 30)
    assert for_means == pytest.approx(15 + 12 * gmms.variances.mean(0) / gmms.means.var(0))
    count, d = (num.count - den.count)[:, None], 9 * den.count[:, None]
    means = (num.sum - den.sum + d * gmms.means + for_means * ml.sum / ml.count[:, None]) / (count + d + for_means)

    def scatter(s):
        return s.sum_of_squares - 2 * s.sum * means + s.count[:, None] * means**2

    own = d * (gmms.variances + (gmms.means - means) ** 2)
    total = scatter(num) - scatter(den) + own + for_variances * scatter(ml) / ml.count[:, None]
    new = updated(model, num, den, prior="ml", tau=30, e=9, tau_by_dimension=True).gmms
    assert new.means == pytest.approx(means)
    assert new.variances == pytest.approx(total / (count + d + for_variances))


@pytest.mark.parametrize("flags", ["m", "v", "w", "t", "mw", ""])
def test_only_the_chosen_parameters_move(model, flags):
    new = updated(model, statistics(model, 1), statistics(model, 2), update_flags=flags)
    parts = {"m": "means", "v": "variances", "w": "weights"}
    moved = {
        flag for flag, part in parts.items() if not np.array_equal(getattr(new.gmms, part), getattr(model.gmms, part))
    }
    assert moved | (set() if new.transitions is model.transitions else {"t"}) == set(flags)


def test_floor_rising_e_and_part_steps(model):
    num_den = statistics(model, 1), statistics(model, 2)
    plain = updated(model, *num_den)
    floor = np.percentile(plain.gmms.variances, 30, axis=0)
    assert updated(model, *num_den, variance_floor=30).gmms.variances == pytest.approx(
        np.maximum(plain.gmms.variances, floor)
    )
    rising = updated(model, *num_den, iteration=4, e_increment=0.5)
    assert np.array_equal(rising.gmms.means, updated(model, *num_den, e=4).gmms.means)
    half = part_way(model, plain, 0.5).gmms
    assert 2 * half.means == pytest.approx(model.gmms.means + plain.gmms.means)
    assert half.variances**2 == pytest.approx(model.gmms.variances * plain.gmms.variances)
