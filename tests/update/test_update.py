"""Each update rule against a numerical maximisation of its own auxiliary function."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import softmax

from kaldi_discrim.arrays import ints
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.update import RULES, rprop
from kaldi_discrim.update.damping import D_RULES, by_e
from kaldi_discrim.update.ebw import least_d
from kaldi_discrim.update.interface import BlockStatistics
from kaldi_discrim.update.moments import Moments
from kaldi_discrim.update.priors import PRIORS, Sources, tau_by_dimension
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


def test_normandins_update_by_hand():
    rows = Rows(ints([0, 2]), np.array([0.5, 0.5]), np.array([3.0, 1]), np.array([1.0, 1]))
    assert normandin(rows, 0.5) == pytest.approx([2 / 3, 1 / 3])  # gradients of +-0.25, and a constant of 0.75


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
