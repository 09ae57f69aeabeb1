"""The vector kernels: each variant against the portable one, and that against double-precision NumPy."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm

import brute_force
from kaldi_discrim._kernels.cpu import available_kernels
from kaldi_discrim.arrays import ints
from kaldi_discrim.features.fmllr import FmllrStatistics
from kaldi_discrim.features.transforms import Projection, project_all
from kaldi_discrim.model import scorer
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.model.statistics import Statistics
from mixtures import scoring_case

DIMS = [1, 3, 8, 13, 16, 24, 32, 33, 39, 40, 43, 120]


def with_kernel(name, monkeypatch, gmms, features, cells, weights):
    monkeypatch.setenv("KALDI_DISCRIM_KERNEL", name)
    evaluation = GmmScorer(gmms).evaluate(features, cells)
    num_den = [Statistics(np.zeros((gmms.num_gaussians, 1 + 2 * gmms.dim)), np.zeros(0)) for _ in range(2)]
    first = weights * (np.arange(len(weights)) % 7 < 3)
    for pdfs in (range(3), range(3, 3), range(3, gmms.num_pdfs)):
        evaluation.accumulate((first, 2 * (weights - first)), num_den, pdfs)
    assert np.array_equal(evaluation.log_likelihoods, GmmScorer(gmms).log_likelihoods(features, cells))
    return evaluation.log_likelihoods, num_den[0].gaussians + num_den[1].gaussians / 2


@pytest.mark.parametrize("dim", DIMS)
def test_the_portable_kernel_agrees_with_numpy(monkeypatch, dim):
    gmms, features, cells, weights = scoring_case(dim)
    scores, statistics = with_kernel("portable", monkeypatch, gmms, features, cells, weights)
    for pdf in range(gmms.num_pdfs):
        own, its = slice(*cells.offsets[pdf : pdf + 2]), slice(*gmms.offsets[pdf : pdf + 2])
        x = features[cells.frame[own]].astype(np.float64)
        mixture = (gmms.weights[its], gmms.means[its], gmms.variances[its])
        alone = Gmms(ints([0, len(mixture[0])]), *mixture)
        assert scores[own] == pytest.approx(brute_force.log_likelihoods(alone, x)[:, 0], rel=2e-6, abs=2e-6)
        each = norm.logpdf(x[:, None], alone.means, np.sqrt(alone.variances)).sum(axis=2) + np.log(alone.weights)
        expected = (softmax(each, axis=1) * weights[own, None]).T @ np.column_stack((np.ones(len(x)), x, x * x))
        assert np.allclose(statistics[its], expected, rtol=1e-4, atol=2e-3)


@pytest.mark.parametrize("dim", DIMS)
@pytest.mark.parametrize("kernel", available_kernels()[:-1])
def test_each_kernel_agrees_with_the_portable_one(monkeypatch, kernel, dim):
    (scores, statistics), expected = (
        with_kernel(name, monkeypatch, *scoring_case(dim)) for name in (kernel, "portable")
    )
    assert np.allclose(scores, expected[0], rtol=2e-6, atol=2e-6)
    assert np.allclose(statistics, expected[1], rtol=1e-4, atol=2e-3)


@pytest.mark.parametrize("kernel", available_kernels())
@pytest.mark.parametrize(
    ("frames", "dim", "out", "left", "right"), [(1, 13, 40, 3, 3), (9, 16, 49, 0, 2), (70, 2, 1, 5, 0)]
)
def test_projection_repeats_the_end_frames(monkeypatch, kernel, frames, dim, out, left, right):
    monkeypatch.setenv("KALDI_DISCRIM_KERNEL", kernel)
    rng = np.random.default_rng(0)
    features, matrix = rng.normal(size=(frames, dim)), rng.normal(size=(out, (left + 1 + right) * dim + 1))
    windows = features[np.clip(np.arange(frames)[:, None] + np.arange(-left, right + 1), 0, frames - 1)]
    expected = np.column_stack((windows.reshape(frames, -1), np.ones(frames))) @ matrix.T
    projection = Projection.of_matrix(matrix, dim, left, right)
    assert np.allclose(project_all([(projection, features.astype(np.float32))]), expected, atol=1e-4)


@pytest.mark.parametrize("kernel", available_kernels())
@pytest.mark.parametrize("share", [0, 0.1, 0.6])
def test_projecting_some_frames_gives_those_rows_of_the_whole(monkeypatch, kernel, share):
    monkeypatch.setenv("KALDI_DISCRIM_KERNEL", kernel)
    rng = np.random.default_rng(0)
    maps = [Projection.of_matrix(rng.normal(size=(40, 13 * 5 + 1)), 13, 3, 1) for _ in range(5)]
    utterances = [(how, rng.random((size, 13), np.float32)) for how, size in zip(maps, (9, 1, 30, 2, 17), strict=True)]
    whole = np.concatenate([project_all([utterance]) for utterance in utterances])
    frames = np.flatnonzero(rng.random(len(whole)) < share).astype(np.int32)
    assert np.array_equal(project_all(utterances, frames), whole[frames])
    for wrong in ([12, 3], [-1], [len(whole)]):
        with pytest.raises(ValueError, match="out of order, or out of range"):
            project_all(utterances, np.array(wrong, np.int32))


@pytest.mark.parametrize("kernel", available_kernels())
@pytest.mark.parametrize(
    ("frames", "dim"), [(0, 3), (1, 1), (63, 7), (65, 15), (130, 16), (70, 39), (90, 41), (2500, 5)]
)
def test_fmllrs_products_agree_with_numpy(monkeypatch, kernel, frames, dim):
    monkeypatch.setenv("KALDI_DISCRIM_KERNEL", kernel)
    rng, statistics = np.random.default_rng(0), FmllrStatistics.zeros(dim)
    features, precisions = rng.standard_normal((frames, dim), np.float32), 0.5 + rng.random((frames, dim), np.float32)
    precisions[2::5] = 0  # frames with no weight, which the kernel passes over
    for _ in range(2):
        statistics.add(features, frames, np.zeros_like(features), precisions)
    extended = np.column_stack((features, np.ones(frames)))
    expected = 2 * np.einsum("ti,tj,tk->ijk", precisions, extended, extended)
    assert np.allclose(statistics.quadratic, expected, rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf, -np.inf, -1e19])
def test_one_value_that_could_overflow_is_noticed_before_projecting(bad):
    features, deltas = np.full((7, 3), -1e9, np.float32), Projection.deltas(3, 2, 2)
    assert deltas.can_take(features)
    assert not Projection(deltas.matrix, deltas.offset + bad, 4, 4).can_take(features)
    features[-1, -1] = bad
    assert not deltas.can_take(features)


def test_a_frame_far_from_every_gaussian_keeps_its_whole_weight(monkeypatch):
    gmms, features, cells, weights = scoring_case(13)
    scores, statistics = with_kernel(available_kernels()[0], monkeypatch, gmms, 1e4 * features, cells, weights)
    assert np.isfinite(scores).all()
    assert statistics[:, 0].sum() == pytest.approx(weights.sum(), rel=1e-4)


def test_a_gaussian_at_the_weight_floor_keeps_its_small_count(monkeypatch):
    gmms, features, cells, weights = scoring_case(3)
    gmms.weights[gmms.offsets[5]] = 1e-6
    counts = [with_kernel(available_kernels()[0], monkeypatch, gmms, features, cells, weights)[1][gmms.offsets[5], 0]]
    gmms.weights[gmms.offsets[5]] = 1e-3
    counts.append(
        with_kernel(available_kernels()[0], monkeypatch, gmms, features, cells, weights)[1][gmms.offsets[5], 0]
    )
    assert counts[0] == pytest.approx(counts[1] / 1000, rel=0.02)


@pytest.mark.parametrize("dim", [5, 39])
@pytest.mark.parametrize("kernel", available_kernels())
def test_passing_over_a_gaussians_lightest_cells_keeps_to_its_bound(monkeypatch, kernel, dim):
    gmms, features, cells, _ = scoring_case(dim)
    is_light = features[:, 0] > 0
    features[:, 0] = is_light  # so the sum of this feature is the occupancy of the light frames
    weights = np.where(is_light, 0.01, 1).astype(np.float32)[cells.frame]

    def statistics(min_share):
        monkeypatch.setattr(scorer, "MIN_SHARE", min_share)
        return with_kernel(kernel, monkeypatch, gmms, features, cells, weights)[1]

    exact, rough = statistics(0), statistics(0.05)
    assert np.array_equal(rough[:, 0], exact[:, 0])
    errors = np.abs(rough[:, 1] - exact[:, 1])
    assert np.all(errors <= 0.05 * exact[:, 0])
    assert errors.sum() > 0.1 * exact[:, 1].sum()


def test_a_feature_that_never_varies_has_no_variance_whatever_is_passed_over(monkeypatch):
    monkeypatch.setattr(scorer, "MIN_SHARE", 0.5)
    gmms, features, cells, weights = scoring_case(40)
    features[:, 7] = 3
    statistics = with_kernel(available_kernels()[0], monkeypatch, gmms, features, cells, weights)[1]
    assert statistics[:, [8, 48]] == pytest.approx(statistics[:, :1] * [3, 9], rel=1e-5)


def test_an_unknown_kernel_is_refused(run, demo, monkeypatch):
    monkeypatch.setenv("KALDI_DISCRIM_KERNEL", "neon9")
    assert "can run only" in run("score", *demo.test, "exp/tri1_ali", status=1).err
