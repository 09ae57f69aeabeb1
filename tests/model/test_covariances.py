"""Full covariances and multiple transforms: their scorer, their update and their files."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

import kaldi_discrim as kd
from conftest import ROOT
from helpers import best_path_errors, logged, word_errors
from kaldi_discrim._kernels.cpu import available_kernels
from kaldi_discrim.criteria import CRITERIA
from kaldi_discrim.io.files import digest
from kaldi_discrim.model.covariances import FullGmms, ProjectedGmms
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.model.symmetric import pack, products, unpack
from kaldi_discrim.update.full_covariance import full_ebw, smooth_off_diagonal
from kaldi_discrim.update.moments import Moments
from mixtures import scoring_case
from toy import Toy


def random_covariances(rng, count, dim):
    factors = np.eye(dim) + rng.normal(size=(count, dim, dim)) / (3 * dim**0.5)
    return factors @ factors.transpose(0, 2, 1)


def as_full(gmms, seed=0):
    return FullGmms.of(gmms, *pack(random_covariances(np.random.default_rng(seed), gmms.num_gaussians, gmms.dim)))


def as_projected(gmms, seed=0):
    rng, diagonal = np.random.default_rng(seed), (gmms.offsets, gmms.weights, gmms.means, gmms.variances)
    classes = (np.arange(gmms.num_gaussians) % 2).astype(np.int32)
    return ProjectedGmms(*diagonal, classes, random_covariances(rng, 2, gmms.dim), np.full(2, gmms.dim, np.int32))


def log_density(gmms, g, x):
    """Of one weighted Gaussian, from the definition of its kind."""
    if isinstance(gmms, FullGmms):
        deviations = np.sqrt(gmms.variances[g])
        matrix = unpack(np.ones(gmms.dim), gmms.correlations[g]) * np.outer(deviations, deviations)
        density = multivariate_normal.logpdf(x, gmms.means[g], matrix)
    else:
        transform = gmms.transforms[gmms.classes[g]]
        density = multivariate_normal.logpdf(x @ transform.T, gmms.means[g], gmms.variances[g])
        density += np.linalg.slogdet(transform)[1]
    return np.atleast_1d(density) + np.log(gmms.weights[g])


def evaluated(gmms, features, cells, weights):
    evaluation, count, dim = GmmScorer(gmms).evaluate(features, cells), gmms.num_gaussians, gmms.dim
    num_den = [
        Statistics(np.zeros((count, 1 + 2 * dim)), np.zeros(0), np.zeros((count, dim * (dim - 1) // 2)))
        for _ in range(2)
    ]
    first = weights * (np.arange(len(weights)) % 7 < 3)
    evaluation.accumulate((first, weights - first), num_den, range(gmms.num_pdfs))
    return evaluation.log_likelihoods, num_den[0] + num_den[1]


@pytest.mark.parametrize("kernel", available_kernels())
@pytest.mark.parametrize(
    ("kind", "dim"), [(as_full, 1), (as_full, 3), (as_full, 40), (as_full, 67), (as_projected, 13)]
)
def test_the_kernels_agree_with_scipy(monkeypatch, kernel, kind, dim):
    monkeypatch.setenv("KALDI_DISCRIM_KERNEL", kernel)
    gmms, features, cells, weights = scoring_case(dim)
    scores, statistics = evaluated(gmms := kind(gmms), features, cells, weights)
    for pdf in np.flatnonzero(np.diff(cells.offsets)):
        own, its = slice(*cells.offsets[pdf : pdf + 2]), range(*gmms.offsets[pdf : pdf + 2])
        x = features[cells.frame[own]].astype(np.float64)
        each = np.array([log_density(gmms, g, x) for g in its])
        assert scores[own] == pytest.approx(logsumexp(each, axis=0), rel=1e-5)
        occupancies = softmax(each, axis=0) * weights[own]
        assert np.allclose(statistics.sum[its], occupancies @ x, rtol=1e-4, atol=3e-3)
        assert np.allclose(statistics.products[its], occupancies @ products(x), rtol=1e-4, atol=3e-3)


@pytest.mark.parametrize("dim", [2, 39])
def test_with_diagonal_matrices_the_full_scorer_is_the_diagonal_one(dim):
    gmms, *rest = scoring_case(dim)
    full = FullGmms.of(gmms, gmms.variances, np.zeros((gmms.num_gaussians, dim * (dim - 1) // 2)))
    (scores, statistics), expected = evaluated(full, *rest), evaluated(gmms, *rest)
    assert scores == pytest.approx(expected[0], rel=2e-6)
    assert np.allclose(statistics.gaussians, expected[1].gaussians, rtol=1e-4, atol=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_update_against_the_thesis_one_gaussian_at_a_time(tmp_path, seed):
    gmms, rng, e, taus = as_full(Toy(tmp_path, seed).model.gmms, seed), np.random.default_rng(seed), 0.5, (0.5, 2)
    count, (_, old) = gmms.num_gaussians, gmms.in_feature_space(slice(None))
    num_den = [
        gmms.means[:, None] + rng.normal(0, spread, (count, frames, 3)) for spread, frames in ((1, 9), (2, 8), (1, 5))
    ]

    def moments(x):
        sums = np.column_stack((np.full(count, x.shape[1]), x.sum(axis=1), (x * x).sum(axis=1)))
        return Moments.about(gmms, Statistics(sums, np.zeros(0), products(x).sum(axis=1)))

    new, gain = full_ebw(gmms, moments(num_den[0]), moments(num_den[1]), moments(num_den[2]) * 0.2, e, taus, "mv")
    assert gain > 0

    def updated(g, d):
        """Eq. 4.30 and 4.31, from the frames."""
        x, mean = np.vstack([side[g] for side in num_den]), gmms.means[g]
        for_mean, for_covariance = (np.repeat([1, -1, tau / 5], [9, 8, 5]) for tau in taus)
        moved = (for_mean @ x + d * mean) / (for_mean.sum() + d)
        scatter = for_covariance * (x - moved).T @ (x - moved) + d * (old[g] + np.outer(mean - moved, mean - moved))
        return moved, scatter / (for_covariance.sum() + d)

    doublings = []
    for g, (mean, covariance) in enumerate(zip(*new.in_feature_space(slice(None)), strict=True)):
        doublings.append(next(n for n in range(30) if np.linalg.eigvalsh(updated(g, 4 * e * 2**n)[1])[0] > 0))
        expected = updated(g, 8 * e * 2 ** doublings[-1])
        assert mean == pytest.approx(expected[0])
        assert covariance == pytest.approx(expected[1], abs=1e-6)
    assert max(doublings) > 2


def test_a_d_that_suits_is_checked_again_when_it_is_doubled():
    gmms = FullGmms(np.arange(2), np.ones(1), np.zeros((1, 2)), np.ones((1, 2)), np.zeros((1, 1), np.float32))
    prior = Moments.of_gaussians(gmms.means, gmms.variances, gmms.below())
    denominator = Moments(np.array([[0.9]]), np.array([[-3.0, 0]]), np.array([[110, 0.9]]), np.zeros((1, 1)))
    new, gain = full_ebw(gmms, prior * 0, denominator, prior, 2 / 0.9, (0, 10), "mv")
    assert min(new.variances.min(), gain) > 0


def test_smoothing_shrinks_only_what_is_off_the_diagonal():
    shift, variances, below = np.array([[1.0, 2]]), np.array([[3.0, 4]]), np.array([[1.5]])
    smoothed = smooth_off_diagonal(Moments.of_gaussians(shift, variances, below), np.array([[100]]), 200)
    assert (smoothed.second.tolist(), smoothed.products.tolist()) == ([[4, 8]], [[2.5]])


@pytest.mark.parametrize("kind", [as_full, as_projected])
@pytest.mark.parametrize("options", [*(f"--criterion={name}" for name in CRITERIA), "--prior=map", "--prior=fixed"])
def test_every_criterion_rises(run, tmp_path, kind, options):
    toy = Toy(tmp_path, 4, disjoint=True)
    toy.model = replace(toy.model, gmms=kind(toy.model.gmms))
    toy.write()
    gentle = "--preset=classic-mpe", "--prior=model", "--tau=5", "--acwt=0.5", "--update-flags=mv", "--num-iters=2"
    assert (
        np.diff(logged(run("train", *gentle, options, "--prior-tau=500", *toy.paths, tmp_path / "out").out)[:, 0]) > 0
    )


def test_ml_on_a_few_frames_leaves_covariances_that_can_be_scored(run, tmp_path):
    toy = Toy(tmp_path, 4)
    toy.model = replace(toy.model, gmms=as_full(toy.model.gmms))
    toy.write()
    run("train", "--preset=kaldi-mpe", "--criterion=ml", "--tau=0", "--num-iters=6", *toy.paths, tmp_path / "out")
    gmms = kd.load_model(tmp_path / "out/final.mdl").gmms
    assert np.linalg.eigvalsh(unpack(np.ones_like(gmms.means), gmms.correlations)).min() > 5e-5


def test_a_full_model_goes_through_train_score_and_the_pipes(run, copy):
    run("full-covariance", *copy.train[:3], "full")
    inputs = *copy.train[:2], "full", copy.train[3]
    run("train", "--num-iters=2", "--num-threads=1", *inputs, "whole")
    for iterations in (1, 2):
        run("train", f"--num-iters={iterations}", "--num-threads=3", *inputs, "parts")
    assert digest("whole/2.mdl") == digest("parts/2.mdl")
    before, after = word_errors(run("score", "--lmwt=14", *copy.test, "full", "whole").out)
    assert after < before < 208

    kd.write_features("ark:feats", kd.model_features("data/test", "whole"))
    run("rescore", "whole", "ark:gunzip -c exp/tri1_decode_test/lat.*.gz |", "ark:feats", "ark:lats")
    assert best_path_errors("ark:lats") == after
    assert "is not diagonal" in run("acc-stats", "whole/final.mdl", "ark:feats", "ark:post", "a", "b", status=1).err
    assert "full ones take ebw" in run("check", "--update=rprop", *inputs, status=1).err
    assert "starts from those" in run("select", *inputs, "again", status=1).err
    assert (
        "same states and Gaussians" in run("train", "--prior-model=full/final.mdl", *copy.train, "mixed", status=1).err
    )


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(("name", "kind"), [("full", as_full), ("projected", as_projected)])
def test_files_of_version_1_open_whole(tmp_path, name, kind, binary):
    stored, expected = kd.load_model(ROOT / f"tests/data/{name}-v1.mdl"), kind(Toy(tmp_path, 0).model.gmms)
    kd.save_model(path := tmp_path / "again", stored, binary=binary)
    assert kd.load_transitions(path).num_ids == stored.transitions.num_ids
    for gmms in (stored.gmms, kd.load_model(path).gmms):
        assert type(gmms) is type(expected)
        for field, values in vars(expected).items():
            assert getattr(gmms, field) == pytest.approx(values, rel=1e-6)


def test_faulty_files(tmp_path):
    path, data = tmp_path / "model", (ROOT / "tests/data/full-v1.mdl").read_bytes()
    path.write_bytes(data.replace(b"Covariances> \4\1", b"Covariances> \4\2"))
    with pytest.raises(kd.DiscrimError, match="later release"):
        kd.load_model(path)
    model = kd.load_model(ROOT / "tests/data/full-v1.mdl")
    model.gmms.correlations[5] = 0.9, 0.9, -0.9
    kd.save_model(path, model)
    with pytest.raises(kd.DiscrimError, match="Gaussian 5 is not positive definite"):
        kd.Scorer(kd.load_model(path))
