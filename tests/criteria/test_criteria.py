"""Every criterion against brute force over all paths, and against finite differences."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.special import expit, logsumexp

import brute_force
from helpers import Compiled
from kaldi_discrim import Loss
from kaldi_discrim.arrays import ints
from kaldi_discrim.criteria import CRITERIA
from kaldi_discrim.criteria.interface import Needs
from kaldi_discrim.lattice.forward_backward import ForwardBackward
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.model import scorer
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.update.moments import Moments
from toy import PRONUNCIATION_COST, SILENCE, Toy

MODES = ["fixed", "exact-match", "full-search"]
UNPRUNED = {"min_posterior": 0, "position_margin": 100}
LOCAL = [
    {"criterion": "ml"},
    {"criterion": "mmi"},
    {"criterion": "h-criterion", "h": 1.7},
    {"criterion": "h-criterion", "h": 0},
    {"criterion": "mpfe"},
    {"criterion": "smbr"},
    {"criterion": "smbr", "one_silence_class": True},
    {"criterion": "mpe"},
    {"criterion": "mpe", "reference_silence": False, "insertion_cost": 0.8},
    {"criterion": "mpe", "context_dependent": True},
    {"criterion": "mwe"},
    {"criterion": "mwe", "insertion_cost": 0.8},
]
EXACT = [
    {"criterion": "exact-mpe"},
    {"criterion": "exact-mpe", "insertion_cost": 0.85},
    {"criterion": "exact-mpe", "context_dependent": True},
    {"criterion": "exact-mwe"},
]


def describe(options):
    return "-".join(map(str, options.values()))


def by_brute_force(toy, options):
    scores = {key: brute_force.log_likelihoods(toy.model.gmms, toy.features[key]) for key in toy.keys}
    return np.array([brute_force.objective(toy, key, scores[key], options) for key in toy.keys])


@pytest.mark.parametrize("name", CRITERIA)
def test_a_criterion_lists_the_options_that_it_reads(tmp_path, name):
    class Spy:
        def __getattr__(self, option):
            read.add(option)
            return getattr(compiled.options, option)

    read, compiled = set(), Compiled(Toy(tmp_path, 0).paths, criterion=name)
    CRITERIA[name].evaluate(compiled.objective().scored, Spy())
    assert read == set(CRITERIA[name].reads)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", LOCAL, ids=describe)
def test_objective_is_the_sum_over_paths(tmp_path, options, seed):
    toy = Toy(tmp_path, seed, reordered=seed % 2 == 0, one_state=seed >= 2)
    scales = {"acwt": 0.3, "lm_scale": 0.7, "boost": 0.1, "phone_penalty": 0.2}
    compiled = Compiled(toy.paths, **options, **scales)
    assert compiled.derivatives().objective == pytest.approx(by_brute_force(toy, compiled.options), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("criterion", ["mmi", "mpfe", "smbr", "mpe", "mwe"])
def test_the_objective_is_reported_per_frame_phone_or_word_of_the_reference(tmp_path, criterion, seed):
    toy = Toy(tmp_path, seed, words=5, disjoint=True)

    def size(key):
        phones = [phone for phone, _, _ in brute_force.phones_of(toy, toy.alignments[key]) if phone != SILENCE]
        return len({"mpe": phones, "mwe": toy.text[key]}.get(criterion, toy.alignments[key]))

    assert Compiled(toy.paths, criterion=criterion).derivatives().size.tolist() == [size(key) for key in toy.keys]


@pytest.mark.parametrize("options", LOCAL + EXACT, ids=describe)
def test_weights_of_cells_are_the_derivatives_of_the_sum_over_paths(tmp_path, options):
    toy = Toy(tmp_path, 11, disjoint=options in EXACT, words=2)
    compiled = Compiled(toy.paths, **options, **UNPRUNED, acwt=0.3, boost=0.1)
    objective, batch, key = compiled.objective(), compiled.batches[0], toy.keys[0]
    cells, disputed = batch.state_paths.cells, batch.state_paths.disputed
    positive, negative = objective.frame_posteriors(compiled.derivatives(objective.scored))[0].cells
    scores = brute_force.log_likelihoods(toy.model.gmms, toy.features[key])
    weights = np.zeros((batch.lattices.num_frames, scores.shape[1]))
    weights[cells.frame if disputed is None else disputed[cells.frame], cells.pdf] = positive - negative

    for direction in toy.rng.normal(size=(3, *scores.shape)):
        up, down = (brute_force.objective(toy, key, scores + h * direction, compiled.options) for h in (1e-5, -1e-5))
        assert 0.3 * np.sum(weights[: len(scores)] * direction) == pytest.approx((up - down) / 2e-5, abs=1e-4)


@pytest.mark.parametrize("mode", MODES[1:])
@pytest.mark.parametrize("criterion", ["mmi", "mpe"])
@pytest.mark.parametrize("reordered", [True, False])
def test_realignment_sums_over_state_paths_and_counts_transitions_once(tmp_path, mode, criterion, reordered):
    toy = Toy(tmp_path, 5, reordered=reordered, words=2)
    compiled = Compiled(toy.paths, criterion=criterion, forward_backward=mode, acwt=0.3, lm_scale=0.8, boost=0.05)
    assert compiled.derivatives().objective == pytest.approx(by_brute_force(toy, compiled.options), abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("options", EXACT, ids=describe)
class TestExactErrors:
    def test_are_the_expected_edit_distance_on_disjoint_paths(self, tmp_path, options, seed):
        toy = Toy(tmp_path, seed, disjoint=True, words=4)
        compiled = Compiled(toy.paths, **options, **UNPRUNED)
        assert compiled.derivatives().objective == pytest.approx(by_brute_force(toy, compiled.options), abs=1e-4)

    @pytest.mark.parametrize("margin", [1, 100])
    def test_are_never_less_on_any_lattice(self, tmp_path, options, seed, margin):
        toy = Toy(tmp_path, seed)
        compiled = Compiled(toy.paths, **options, min_posterior=0, position_margin=margin)
        assert np.all(compiled.derivatives().objective <= by_brute_force(toy, compiled.options) + 1e-4)

    def test_are_the_same_from_either_end(self, tmp_path, options, seed):
        """Eq. 7.20 averages c(q) over the starting arcs, and the weights are posterior * (c(q) - eq. 7.19)."""
        compiled = Compiled(Toy(tmp_path, seed).paths, **options)
        graph, weights = compiled.batches[0].lattices.hypotheses, compiled.derivatives().hypotheses
        assert graph.per_utterance(weights * np.isin(graph.source, graph.starts)) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("criterion", [name for name, each in CRITERIA.items() if Needs.EVERY_FRAME not in each.needs])
def test_weights_sum_to_zero_at_every_frame(demo, criterion):
    compiled = Compiled(demo.train, criterion=criterion, prior="ml")
    objective, frame = compiled.objective(), compiled.batches[0].state_paths.cells.frame
    positive, negative = objective.frame_posteriors(compiled.derivatives(objective.scored))[0].cells
    assert positive.max() > 0.1
    assert np.abs(np.bincount(frame, positive - negative)).max() < 1e-4


@pytest.mark.parametrize("criterion", ["mmi", "mpfe", "exact-mpe", "mce"])
def test_leaving_out_undisputed_frames_changes_no_statistic(demo, criterion, monkeypatch):
    monkeypatch.setattr(scorer, "MIN_SHARE", 0)  # which cells it passes over depends on their neighbours

    def gathered(prior):
        compiled = Compiled(demo.train, criterion=criterion, prior=prior)
        return sum(len(batch.features) for batch in compiled.batches), compiled.totals(transitions=True)

    (kept, fewer), (frames, every) = gathered("model"), gathered("ml")
    assert kept < 0.9 * frames
    assert fewer.objective == pytest.approx(every.objective, rel=1e-6)
    for ours, expected in zip(fewer.statistics[criterion], every.statistics[criterion], strict=True):
        assert ours.gaussians == pytest.approx(expected.gaussians, rel=1e-4, abs=1e-2)
        assert ours.transitions == pytest.approx(expected.transitions, abs=1e-3)


@pytest.mark.parametrize("criterion", ["mmi", "mpe"])
def test_a_batch_with_no_disputed_frame_gives_no_statistics(tmp_path, criterion):
    toy = Toy(tmp_path, 0)
    lattices = {key: Lattice.chain(ints(alignment)) for key, alignment in toy.alignments.items()}
    compiled = Compiled(toy.paths, lattices, criterion=criterion)
    assert [len(batch.features) for batch in compiled.batches] == [0]
    totals = compiled.totals(transitions=True)
    assert totals.objective == (totals.size if criterion == "mpe" else 0)
    assert not any(each.gaussians.any() or each.transitions.any() for each in totals.statistics[criterion])


@pytest.mark.parametrize("seed", range(10))
def test_approximate_accuracy_never_exceeds_the_true_one(tmp_path, seed):
    toy = Toy(tmp_path, seed, silence=False)
    for key in toy.keys:
        truth = [{brute_force.base(phone)} for phone, _, _ in brute_force.phones_of(toy, toy.alignments[key])]
        path = next(brute_force.all_paths(toy.lattices[key]))
        lattice = type(toy.lattices[key]).chain(np.array(path.ids, np.int32))
        heard = [brute_force.base(phone) for phone, _, _ in brute_force.phones_of(toy, path.ids)]
        (approximate,) = Compiled(toy.paths, {key: lattice}, criterion="mpe").derivatives().objective
        assert approximate <= len(truth) - brute_force.edit_distance(heard, truth) + 1e-9


@pytest.mark.parametrize("disjoint", [False, True], ids=["lattice", "n-best"])
@pytest.mark.parametrize(("exponent", "slope"), [(1, 1), (0.5, 0.3)])
@pytest.mark.parametrize("seed", range(3))
def test_mce_is_a_probability_even_if_the_lattice_lacks_the_reference(tmp_path, seed, exponent, slope, disjoint):
    toy = Toy(tmp_path, seed, disjoint=disjoint)
    compiled = Compiled(toy.paths, criterion="mce", mce_exponent=exponent, mce_slope=slope)
    derivatives = compiled.derivatives()
    spoken = [word for words in toy.text.values() for word in (*words, 0)]
    for key, success in zip(toy.keys, derivatives.objective / derivatives.size, strict=True):
        words, truth = tuple(toy.text[key]), toy.alignments[key]
        paths = list(brute_force.all_paths(toy.lattices[key]))
        if not any(path.words == words for path in paths):
            unigram = -sum(np.log(spoken.count(word) / len(spoken)) for word in (*words, 0))
            cost = unigram + PRONUNCIATION_COST * len(words) - toy.transitions.graph_log_weight[truth].sum()
            paths.append(brute_force.Path(words, cost, tuple(truth)))
        scores = brute_force.log_likelihoods(toy.model.gmms, toy.features[key])
        each = exponent * np.array([brute_force.score(toy, key, path, scores, compiled.options, 0) for path in paths])
        right = np.array([path.words == words for path in paths])
        assert success == pytest.approx(expit(slope * (logsumexp(each[right]) - logsumexp(each[~right]))), abs=1e-5)


@pytest.mark.parametrize("criterion", [*CRITERIA, "mpe:2,mmi:0.5,exact-mwe"])
@pytest.mark.parametrize(("seed", "mce_exponent"), [(0, 1.0), (1, 0.5)])
def test_arc_weights_are_finite_differences(tmp_path, criterion, seed, mce_exponent):
    compiled = Compiled(Toy(tmp_path, seed).paths, criterion=criterion, mce_exponent=mce_exponent, **UNPRUNED)
    scored = compiled.objective().scored
    paths = scored.hypotheses

    def moved(arc, step):
        scores = paths.scores + step * (np.arange(len(paths.scores)) == arc)
        return compiled.derivatives(replace(scored, hypotheses=ForwardBackward(paths.graph, scores))).objective.sum()

    differences = [(moved(arc, 1e-6) - moved(arc, -1e-6)) / 2e-6 for arc in range(len(paths.scores))]
    assert compiled.derivatives(scored).hypotheses == pytest.approx(differences, abs=1e-6)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("criterion", [*CRITERIA, "mpe,mmi:0.5"])
def test_statistics_give_the_gradient_by_means_variances_and_transitions(tmp_path, criterion, mode):
    toy = Toy(tmp_path, 3)
    compiled = Compiled(toy.paths, criterion=criterion, forward_backward=mode, acwt=0.3, boost=0.05, **UNPRUNED)
    gmms, totals = toy.model.gmms, partial(compiled.totals, transitions=True)
    numerator, denominator = totals(toy.model).statistics[criterion]
    net = Moments.about(gmms, numerator) - Moments.about(gmms, denominator)
    by_means, by_log_variances = net.first / gmms.variances, 0.5 * (net.second / gmms.variances - net.count)
    counts, weights = numerator.transitions - denominator.transitions, toy.transitions.graph_log_weight

    def with_transitions(change):
        moved = replace(toy.transitions)
        moved.__dict__["graph_log_weight"] = weights + change
        return Model(moved, gmms)

    for gradient, move in [
        (0.3 * by_means, lambda change: Model(toy.transitions, replace(gmms, means=gmms.means + change))),
        (0.3 * by_log_variances, lambda c: Model(toy.transitions, replace(gmms, variances=gmms.variances * np.exp(c)))),
        (counts, with_transitions),
    ]:
        direction = gradient / np.linalg.norm(gradient) + toy.rng.normal(size=gradient.shape) / np.sqrt(
            4 * gradient.size
        )
        difference = (totals(move(0.01 * direction)).objective - totals(move(-0.01 * direction)).objective) / 0.02
        assert np.sum(gradient * direction) == pytest.approx(difference, rel=0.01)


def test_a_sum_of_criteria_is_the_sum_of_its_terms(tmp_path):
    paths = Toy(tmp_path, 0).paths
    both, mpe, mmi = (Compiled(paths, criterion=name).derivatives() for name in ("mpe:2,mmi:0.25", "mpe", "mmi"))
    assert both.objective == pytest.approx(2 * mpe.objective + 0.25 * mmi.objective)
    assert both.hypotheses == pytest.approx(2 * mpe.hypotheses + 0.25 * mmi.hypotheses)
    assert both.reference == pytest.approx(0.25 * mmi.reference)


def test_skipping_small_weights_keeps_to_its_bound(demo, monkeypatch):
    compiled = Compiled(demo.train, acwt=0.5)  # sharp enough for some weights to be tiny
    bound = scorer.MIN_WEIGHT * sum(
        np.bincount(batch.state_paths.cells.pdf, minlength=152) for batch in compiled.batches
    )

    def counts():
        return np.add.reduceat(compiled.totals().statistics["mpe"][1].count, compiled.model.gmms.offsets[:-1])

    skipping = counts()
    monkeypatch.setattr(scorer, "MIN_WEIGHT", 1e-30)
    shortfall = counts() - skipping
    assert shortfall.sum() > 0
    assert np.all(shortfall <= bound + 1e-6 * skipping)


@pytest.mark.parametrize("seed", range(3))
def test_cml_is_the_log_of_mces_probability(tmp_path, seed):
    toy = Toy(tmp_path, seed, disjoint=True)
    cml, mce = (Compiled(toy.paths, criterion=name, mce_slope=1.0).derivatives() for name in ("cml", "mce"))
    assert cml.objective == pytest.approx(np.log(mce.objective / mce.size))
    lacking = Loss(toy.transitions, criterion="cml")(toy.lattices["utt0"], toy.alignments["utt0"], words=[1] * 9)
    assert (lacking.objective, lacking.size, len(lacking.posterior.weights)) == (0, 0, 0)
