"""Choosing sizes and transforms: the maths on planted data, and the commands on the demo."""

import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import subspace_angles
from scipy.stats import norm

import kaldi_discrim as kd
from conftest import ROOT, enter
from helpers import hessian, logged, word_errors
from kaldi_discrim.arrays import ints, offsets_of
from kaldi_discrim.complexity import hlda
from kaldi_discrim.complexity.classes import top_down
from kaldi_discrim.complexity.evidence import Bic, Laplace, curvatures, growth_statistics, row_curvature
from kaldi_discrim.complexity.mixtures import choose_merges, estimate, share_out
from kaldi_discrim.formats.matrix import read_array
from kaldi_discrim.io.files import load
from kaldi_discrim.lattice.lattice import FINAL
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.model.symmetric import products
from toy import DIM, WORD_FRAMES, Toy, make_lattice, pronounce

ALIGNED = ["data/train", "data/lang", "exp/tri1_ali"]


def statistics_of(clusters):
    rows = [np.r_[len(x), x.sum(axis=0), (x * x).sum(axis=0)] for x in clusters]
    return Statistics(np.array(rows), np.zeros(0), np.array([products(x).sum(axis=0) for x in clusters]))


def planted(seed, dim=6, useful=2, count=12, frames=1500):
    """Clusters that differ only after the first rows of a hidden transform: in both moments, or only in variance."""
    rng = np.random.default_rng(seed)
    hidden, is_useful = rng.normal(size=(dim, dim)) + 2 * np.eye(dim), np.arange(dim) < useful
    clusters = [
        rng.normal(
            rng.normal(size=dim) * (np.arange(dim) == 0), np.exp(0.7 * rng.normal(size=dim) * is_useful), (frames, dim)
        )
        for _ in range(count)
    ]
    return hidden, [x @ np.linalg.inv(hidden).T for x in clusters]


def test_hessians_match_finite_differences():
    _, clusters = planted(0, dim=3, count=2, frames=40)
    scatter, transform = hlda.Scatter.of(statistics_of(clusters), 0), np.random.default_rng(1).normal(size=(3, 3))
    means, variances = scatter.parameters(transform, 2)

    def auxiliary(transform=transform, means=means, variances=variances):
        """Liu and Gales, eq. 24, from the frames."""
        each = (
            norm.logpdf(x @ transform.T, m, np.sqrt(v)).sum()
            for x, m, v in zip(clusters, means, variances, strict=True)
        )
        return sum(each) + 80 * np.linalg.slogdet(transform)[1]

    assert scatter.log_likelihood(transform, 2) == pytest.approx(auxiliary() / 80)
    by_mean, by_variance = curvatures(scatter.count, variances)
    useful = np.tile([True, True, False], 2)
    for name, values, expected in (("means", means, by_mean), ("variances", variances, by_variance)):
        found = -np.diag(hessian(lambda flat, name=name: auxiliary(**{name: flat.reshape(2, 3)}), values.ravel()))
        assert found[useful] == pytest.approx(expected.ravel()[useful], rel=1e-3)

    for row, weighted in enumerate(hlda.row_scatters(scatter, transform, 2)):

        def with_row(values, row=row):  # eq. 27 holds the means still in the space of the features
            moved = np.where(np.arange(3)[:, None] == row, values, transform)
            return auxiliary(moved, scatter.parameters(moved, 2)[0])

        assert -hessian(with_row, transform[row]) == pytest.approx(
            row_curvature(transform, row, 80, weighted), rel=1e-3
        )


def test_laplaces_approximation_is_near_the_integral():
    x = np.random.default_rng(0).normal(size=400)
    means, variances = np.linspace(-0.5, 0.5, 201)[:, None], np.linspace(0.5, 1.8, 261)
    grid = -0.5 * len(x) * (np.log(2 * np.pi * variances) + (x.var() + (means - x.mean()) ** 2) / variances)
    integral = np.log(np.exp(grid - grid.max()).sum() * 0.005**2) + grid.max()
    assert Laplace().of_dimensions(np.array(400.0), x.var()) == pytest.approx(integral, abs=0.02)


def test_the_growth_occupancies_are_those_of_eq_19():
    numerator, denominator = (Statistics(np.full((1, 3), count), np.zeros(0)) for count in (5.0, 3.0))
    assert [growth_statistics(numerator, denominator, c).count[0] for c in (1, 2, 3)] == [5, 8, 11]


@pytest.mark.parametrize("seed", range(4))
def test_hlda_finds_a_planted_subspace_and_never_lowers_the_likelihood(seed):
    hidden, clusters = planted(seed)
    scatter = hlda.Scatter.of(statistics_of(clusters), 0)
    lda = hlda.complete(scatter, np.zeros((0, 6)))
    *_, transform = transforms = [lda, *(hlda.improve(scatter, lda, 2, iterations) for iterations in range(30))]
    likelihoods = [scatter.log_likelihood(each, 2) for each in transforms]
    assert np.diff(likelihoods).min() > -1e-12
    assert subspace_angles(transform[:2].T, hidden[:2].T).max() < 0.1 < subspace_angles(lda[:2].T, hidden[:2].T).max()

    ordered = hlda.by_usefulness(scatter, transform)
    assert [hlda.choose_useful(scatter, ordered, each, 1) for each in (Bic(1, scatter.frames), Laplace())] == [2, 2]


def test_bic_recovers_the_sizes_of_known_mixtures(run, tmp_path):
    toy = Toy(tmp_path, 1, words=12, disjoint=True)
    pdf, rng, count = toy.transitions.pdf, toy.rng, toy.transitions.num_pdfs
    sizes = 1 + np.arange(count) % 3
    for key in toy.keys:
        toy.alignments[key] = alignment = np.tile(toy.alignments[key], 150)
        centres = 8 * np.eye(DIM)[rng.integers(sizes[pdf[alignment]])]
        toy.features[key] = rng.normal(centres).astype(np.float32)
    toy.model = replace(
        toy.model, gmms=Gmms(offsets_of([1] * count), np.ones(count), np.zeros((count, DIM)), np.ones((count, DIM)))
    )
    toy.write()
    run(
        "select",
        "--method=bic",
        f"--mix-up={6 * count}",
        "--power=0",
        "--ml-iters=8",
        *toy.paths[:3],
        tmp_path / "out",
    )
    seen = load(tmp_path / "out/final.occs", read_array) > 400
    assert seen.sum() > 10
    assert np.diff(kd.load_model(tmp_path / "out/final.mdl").gmms.offsets)[seen].tolist() == sizes[seen].tolist()


@pytest.fixture
def confusable(tmp_path):
    """An experiment whose lattices confuse the phones a and b, and never doubt c.

    Every pdf has two Gaussians, far apart in dimension 0. Only c differs in dimension 1, and nothing in dimension 2.
    So the likelihood needs all the Gaussians and two dimensions, but MPE only those of a and b, and one dimension.
    Silence has pdfs 0 to 2, and a, b and c have the next two each.
    """
    toy = Toy(tmp_path, 0, one_state=True)
    rng, count = toy.rng, toy.transitions.num_pdfs
    means, deviations = np.zeros((count, 2, DIM)), np.ones((count, 2, DIM))
    means[:, :, 0], deviations[:, :, 0] = (-6, 6), (0.5, 2)
    means[7:, :, 1], deviations[7:, :, 1] = 2, 2
    estimates = rng.normal(np.vstack(means), 0.05)  # HLDA starts from the directions in which a model's means differ
    gmms = Gmms(offsets_of([2] * count), np.full(2 * count, 0.5), estimates, np.vstack(deviations) ** 2)
    toy.model = replace(toy.model, gmms=gmms)

    spellings, alternatives = {1: "a", 5: "b", 2: "c"}, {1: (1, 5), 5: (1, 5), 2: (2,)}
    examples = {
        word: [toy.phone(*pronounce(spelling), WORD_FRAMES) for _ in range(12)] for word, spelling in spellings.items()
    }
    for key in toy.keys:
        toy.text[key], alignment, arcs = [1, 5, 2] * 60, [], []
        for place, spoken in enumerate(toy.text[key]):
            strings = {word: rng.choice(examples[word]).tolist() for word in alternatives[spoken]}
            arcs += [(place, place + 1, word, 0, string) for word, string in strings.items()]
            alignment += strings[spoken]
        toy.alignments[key] = ints(alignment)
        toy.lattices[key] = make_lattice([*arcs, (len(toy.text[key]), FINAL, 0, 0, [])])
        gaussian = toy.transitions.pdf[alignment], rng.integers(2, size=len(alignment))
        toy.features[key] = rng.normal(means[gaussian], deviations[gaussian]).astype(np.float32)
    toy.write()
    return toy


@pytest.mark.parametrize(
    ("method", "rho", "sizes"),
    [
        ("bic", 1, [2, 2, 2, 2, 2, 2]),
        ("bic", 1000, [1, 1, 1, 1, 1, 1]),
        ("mpe-gfunc", 1, [2, 2, 2, 2, 1, 1]),
        ("mpe-gfunc", 1000, [2, 2, 2, 2, 1, 1]),  # rho belongs to BIC alone
    ],
)
def test_mpe_keeps_only_the_gaussians_of_confusable_phones(run, confusable, tmp_path, method, rho, sizes):
    options = f"--method={method}", f"--rho={rho}", "--num-rounds=1", "--ml-iters=0"
    run("select", *options, *confusable.paths, tmp_path / "out")
    assert np.diff(kd.load_model(tmp_path / "out/final.mdl").gmms.offsets)[3:].tolist() == sizes


@pytest.mark.parametrize(
    ("method", "rho", "useful"), [("fixed", 1, 3), ("bic", 1, 2), ("bic", 1000, 1), ("mpe-gfunc", 0, 1)]
)
def test_the_chosen_dimensions_are_the_planted_ones(run, confusable, tmp_path, method, rho, useful):
    options = "--delta-order=0", "--num-transforms=2", "--min-dim=1", "--ml-iters=0"
    run("hlda", f"--choose-dims={method}", f"--rho={rho}", *options, *confusable.paths, tmp_path / "out")
    gmms = kd.load_model(tmp_path / "out/final.mdl").gmms
    assert gmms.useful_dims[gmms.classes[-1]] == useful  # of the class that holds all speech


@pytest.mark.parametrize("seed", range(3))
def test_the_best_of_all_pairs_is_merged(seed):
    _, clusters = planted(seed, count=6, frames=60)
    sums = statistics_of(clusters).gaussians
    gmms = estimate(Gmms(ints([0, 6]), np.full(6, 1 / 6), np.zeros((6, 6)), np.ones((6, 6))), sums)

    def likelihood(pair):
        groups = [np.vstack([clusters[i] for i in pair]), *(x for i, x in enumerate(clusters) if i not in pair)]
        return sum(norm.logpdf(x, x.mean(axis=0), x.std(axis=0)).sum() + len(x) * np.log(len(x)) for x in groups)

    first, second = max(combinations(range(6), 2), key=likelihood)
    into = choose_merges(gmms, sums, Bic(0, 1), ints([1]), forced=True)
    assert into.tolist() == [first if i == second else i for i in range(6)]
    assert estimate(gmms, sums, into).means[first] == pytest.approx(
        np.vstack((clusters[first], clusters[second])).mean(axis=0)
    )


def test_varmix_follows_a_power_of_the_frames_as_far_as_they_go():
    frames = np.array([1e3, 32e3, 243e3, 50, 0])
    assert share_out(63, frames, 0.2).tolist() == [10, 20, 30, 2, 1]
    assert share_out(33, frames, 0).tolist() == [10, 10, 10, 2, 1]


def test_classes_are_the_clusters():
    rng = np.random.default_rng(0)
    truth = np.arange(60) % 3
    classes = top_down(rng.normal(10 * np.eye(4)[truth]), np.ones(60), 3)
    assert len(set(zip(truth, classes, strict=True))) == len(set(classes)) == 3
    assert top_down(np.ones((5, 2)), np.ones(5), 3).tolist() == [0] * 5


def errors(run, demo, model):
    return word_errors(run("score", "--lmwt=14", *demo.test, model).out)[0]


def test_each_method_writes_a_directory_that_training_can_start_from(run, demo, tmp_path):
    def select(name, source, *options):
        run(
            "select",
            "--ml-iters=1",
            "--num-rounds=2",
            *options,
            *demo.train[:2],
            source,
            demo.train[3],
            tmp_path / name,
        )
        return np.diff(kd.load_model(tmp_path / name / "final.mdl").gmms.offsets)

    large = select("large", "exp/tri1_ali", "--method=varmix", "--num-gauss=1500")
    assert large.sum() == 1500
    assert np.median(select("fixed", tmp_path / "large", "--method=fixed", "--num-gauss=450")) == 3
    strict, lenient = (select("bic", tmp_path / "large", "--method=bic", f"--rho={rho}") for rho in (1, 0.1))
    chosen = select("chosen", tmp_path / "large", "--method=mpe-gfunc")
    assert strict.sum() < lenient.sum()
    assert chosen.sum() < 1500
    assert (large - strict).max() == 4  # two in each round

    run(
        "train",
        "--preset=classic-mpe",
        "--num-iters=1",
        *demo.train[:2],
        tmp_path / "chosen",
        demo.train[3],
        tmp_path / "mpe",
    )
    assert errors(run, demo, tmp_path / "mpe") < 190


def test_selection_runs_as_jobs(run, demo, tmp_path):
    options = "select", "--method=varmix", "--num-rounds=1", "--ml-iters=1", *ALIGNED
    run(*options, tmp_path / "here")
    run(*options, f"--cmd={sys.executable} '{ROOT}/tests/runner.py'", tmp_path / "jobs")
    here, jobs = (kd.load_model(tmp_path / name / "final.mdl").gmms for name in ("here", "jobs"))
    assert jobs.means == pytest.approx(here.means, abs=1e-3)


def test_selection_keeps_speaker_transforms_and_hlda_refuses_them(run, monkeypatch, tmp_path):
    an4 = enter("an4", monkeypatch, "tri3")
    run("select", "--method=bic", "--num-rounds=1", "--ml-iters=0", *an4.train, tmp_path / "out")
    assert (
        "Training would use 948"
        in run("check", "--preset=kaldi-mpe", *an4.train[:2], tmp_path / "out", an4.train[3]).out
    )
    assert (tmp_path / "out/trans.2").exists()
    assert "before speaker adaptation" in run("hlda", *an4.train[:3], tmp_path / "hlda", status=1).err


@pytest.mark.parametrize(("options", "shape"), [([], (39, 169)), (["--context=2", "--dim=30"], (30, 65))])
def test_a_global_transform_is_a_final_mat(run, demo, tmp_path, options, shape):
    stale = [tmp_path / name for name in ("final.alimdl", "trans.1", "ali.3.gz", "delta_opts")]
    for path in stale:
        path.touch()
    assert "auxiliary function rose" in run("hlda", "--ml-iters=1", *options, *ALIGNED, tmp_path).out
    assert load(tmp_path / "final.mat", read_array).shape == shape
    assert not any(path.exists() for path in stale)
    assert kd.load_model(tmp_path / "final.mdl").gmms.is_diagonal
    assert errors(run, demo, tmp_path) < 230


@pytest.mark.parametrize("how", ["fixed", "bic", "mpe-gfunc"])
def test_multiple_transforms_train_and_stay_tied(run, demo, tmp_path, how):
    options = "--num-transforms=4", f"--choose-dims={how}", "--rho=8", "--num-iters=4", "--ml-iters=0"
    run("hlda", *options, *demo.train, tmp_path / "ml")
    before = kd.load_model(tmp_path / "ml/final.mdl").gmms
    assert before.transforms.shape == (4, 52, 52)
    assert set(before.useful_dims) == {39} if how == "fixed" else before.useful_dims.min() >= 28

    printed = run(
        "train", "--num-iters=2", "--held-out=0", *demo.train[:2], tmp_path / "ml", demo.train[3], tmp_path / "out"
    ).out
    assert np.diff(logged(printed)[:, 0]) > 0
    after = kd.load_model(tmp_path / "out/final.mdl").gmms
    for name in ("means", "variances"):
        moved = ~np.isclose(getattr(after, name), getattr(before, name), rtol=1e-6)
        assert moved.any()
        assert not np.any(moved & ~before.is_useful)
    assert errors(run, demo, tmp_path / "out") < errors(run, demo, tmp_path / "ml") < 230


def test_too_little_data_backs_off_and_says_so(run, copy):
    lines = Path("data/train/feats.scp").read_text().splitlines(keepends=True)
    Path("data/train/feats.scp").write_text("".join(lines[::100]))
    few = "--max-skipped=1", *ALIGNED
    warnings = run("hlda", "--num-transforms=3", *few, "hlda").err
    assert "too few for HLDA" in warnings
    assert "3 of 3 classes have too few frames" in warnings
    assert "too few frames, and stay diagonal" in run("full-covariance", *few, "full").err
    assert "and not 5,000" in run("select", "--method=varmix", "--num-gauss=5000", *few, "large").err
    assert max(errors(run, copy, name) for name in ("hlda", "full", "large")) < 700


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["select", *ALIGNED, "out"], "needs <denlat-dir>"),
        (["select", "--method=bic", *ALIGNED, "exp/tri1_denlats"], "it has a lat.1.gz"),
        (["select", "--method=bic", "--num-gauss=9", *ALIGNED, "out"], "give --mix-up"),
        (["hlda", "--dim=60", *ALIGNED, "out"], "only 52 features"),
        (["hlda", "--choose-dims=bic", *ALIGNED, "out"], "needs --num-transforms"),
        (["hlda", "--num-transforms=3", "--max-dim=20", *ALIGNED, "out"], "lower --dim"),
        (["hlda", "--source=deltas", "--context=2", *ALIGNED, "out"], "--context with --source splice"),
        (["full-covariance", *ALIGNED, "exp/tri1_ali"], "it has a final.mdl"),
    ],
)
def test_mistakes(run, copy, arguments, message):
    assert message in run(*arguments, status=1).err
    assert not Path("out/final.mdl").exists()
