"""Noise compensation, against finite differences, against sampling, and on noisy AN4."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.fft import dct, idct

import kaldi_discrim as kd
from conftest import enter
from helpers import best_path_errors, jacobian, word_errors
from kaldi_discrim._kernels.cpu import available_kernels
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.structured.noise import CleanStatistics, NoiseEstimator
from kaldi_discrim.structured.vts import Cepstra, Compensated, Noise, auxiliary, compensate
from toy import Toy

CEPSTRA = Cepstra()
LIFTER = 1 + 11 * np.sin(np.pi * np.arange(13) / 22)
NOISY_TEST = ["--lmwt=14", "data/test_noisy", "data/lang", "exp/noisy_decode_test"]


def mix(speech, noise, power=0.5):
    """Adds a power of the energies in each mel bin."""
    bins = (power * idct(cepstra / LIFTER, n=23, norm="ortho") for cepstra in (speech, noise))
    return dct(np.logaddexp(*bins), norm="ortho")[..., :13] * LIFTER / power


def case(seed, count=3, spread=1.0):
    """Speech and noise of about the same level, where compensation is least linear."""
    rng = np.random.default_rng(seed)
    scale = np.r_[LIFTER, LIFTER / 4, LIFTER / 8]
    means, variances = rng.normal(size=(count, 39)) * scale, (spread * rng.uniform(0.5, 1.5, (count, 39)) * scale) ** 2
    noise_variances = (spread * rng.uniform(0.5, 1.5, 39) * scale).reshape(3, 13) ** 2
    return means, variances, Noise(rng.normal(size=13) * LIFTER, 0.3 * rng.normal(size=13) * LIFTER, noise_variances)


@pytest.mark.parametrize("seed", range(3))
def test_the_jacobians_match_finite_differences(seed):
    means, variances, noise = case(seed)
    noisy, speech = Compensated(CEPSTRA, means, variances, noise), means[0, :13] + noise.channel
    assert noisy.means[0, 0] == pytest.approx(mix(speech, noise.mean))
    assert Compensated(Cepstra(power=1), means, variances, noise).means[0, 0] == pytest.approx(
        mix(speech, noise.mean, 1)
    )
    assert noisy.by_speech[0] == pytest.approx(jacobian(lambda x: mix(x, noise.mean), speech), abs=1e-7)
    assert np.eye(13) - noisy.by_speech[0] == pytest.approx(jacobian(lambda n: mix(speech, n), noise.mean), abs=1e-7)


@pytest.mark.parametrize("kernel", available_kernels())
@pytest.mark.parametrize("level", [-300, 0, 300])
@pytest.mark.parametrize("cepstra", [CEPSTRA, Cepstra(40, 39, 0, 1), Cepstra(5, 3)])
def test_the_kernel_agrees_with_numpy(monkeypatch, kernel, level, cepstra):
    monkeypatch.setenv("KALDI_DISCRIM_KERNEL", kernel)
    (means, variances, noise), size, rng = case(0, 50), cepstra.num_ceps, np.random.default_rng(0)
    noise = Noise(rng.normal(size=size), rng.normal(size=size), noise.variances.reshape(-1, size))
    noise.mean[0] += level
    rows = rng.integers(0, 50, 37).astype(np.int32)
    expected, found = (
        Compensated(cepstra, means[rows], variances[rows], noise),
        compensate(cepstra, means, variances, rows, noise),
    )
    assert found[0] == pytest.approx(expected.means.reshape(-1, 39), abs=1e-3)
    assert found[1] == pytest.approx(expected.variances.reshape(-1, 39), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_matches_finite_differences(seed):
    means, variances, noise = case(seed)
    frames = np.random.default_rng(seed).normal(means, 2 * np.sqrt(variances), (5, *means.shape))
    sums = np.column_stack((np.full(3, 5), frames.sum(axis=0), (frames**2).sum(axis=0)))

    def value(speech_means=means, speech_variances=variances, **changes):
        noisy = Compensated(CEPSTRA, speech_means, speech_variances, replace(noise, **changes))
        return auxiliary(noisy.means, noisy.variances, sums)

    gradient = Compensated(CEPSTRA, means, variances, noise).gradient(sums)
    for found, function, point in [
        (gradient.noise_mean, lambda x: value(mean=x), noise.mean),
        (gradient.clean_means[:, 0].sum(axis=0), lambda x: value(channel=x), noise.channel),
        (gradient.noise_variances, lambda x: value(variances=np.exp(x).reshape(3, 13)), np.log(noise.variances)),
        (gradient.clean_means, lambda x: value(speech_means=x.reshape(3, 39)), means),
        (gradient.clean_variances, lambda x: value(speech_variances=np.exp(x).reshape(3, 39)), np.log(variances)),
    ]:
        assert found.ravel() == pytest.approx(jacobian(function, point.ravel()), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("spread", "level"), [(0.02, 0), (1, 120), (1, -120)])
def test_compensated_gaussians_agree_with_samples(spread, level):
    """The expansion holds if the variances are small, or if the speech or the noise is far the louder."""
    (means, variances, noise), rng, size, instant = case(0, 1, spread), np.random.default_rng(0), 40_000, 1e-3
    noise.mean[0] += level
    means[:, 13:] *= spread  # the Jacobian's own spread turns their size into variance
    x = rng.normal(means, np.sqrt(variances), (size, 39)).reshape(size, 3, 13)
    n = rng.normal(np.outer([1, 0, 0], noise.mean), np.sqrt(noise.variances), (size, 3, 13))
    statics = mix(x[:, 0] + noise.channel, n[:, 0])
    later = mix(x[:, :1] + noise.channel + instant * x[:, 1:], n[:, :1] + instant * n[:, 1:])
    samples = np.concatenate((statics[:, None], (later - statics[:, None]) / instant), axis=1)

    noisy = Compensated(CEPSTRA, means, variances, noise)
    assert np.abs((samples.mean(axis=0) - noisy.means[0]) / samples.std(axis=0)).max() < 0.05
    assert samples.var(axis=0) == pytest.approx(noisy.variances[0], rel=0.05)


def spoken_in_noise(toy, seed):
    """A clean model; and an alignment, with frames drawn from that model in some noise."""
    count, rng = toy.transitions.num_pdfs, np.random.default_rng(seed)
    means, variances, _ = case(0, count, 0.3)
    means[:, 0] += np.linspace(-20, 50, count)
    model = replace(toy.model, gmms=Gmms(np.arange(count + 1, dtype=np.int32), np.ones(count), means, variances))
    noise = case(seed, 1, 0.3)[2]
    ids = rng.integers(1, toy.transitions.num_ids + 1, 6000).astype(np.int32)
    noisy, pdf = Compensated(CEPSTRA, means, variances, noise), toy.transitions.pdf[ids]
    return (
        model,
        noise,
        ids,
        rng.normal(noisy.means[pdf], np.sqrt(noisy.variances[pdf])).reshape(-1, 39).astype(np.float32),
    )


@pytest.mark.parametrize("seed", range(1, 4))
def test_planted_noise_is_found_and_the_likelihood_never_falls(tmp_path, seed):
    model, truth, ids, frames = spoken_in_noise(Toy(tmp_path, 0), seed)
    estimator, likelihoods = NoiseEstimator(model, CEPSTRA), []
    noise = estimator.first_guess(frames)
    for _ in range(30):
        likelihoods.append((observed := estimator.observe(noise, frames, ids)).log_likelihood / len(ids))
        noise = estimator.improve(noise, observed)
    assert np.diff(likelihoods).min() > -1e-4
    assert noise.mean / LIFTER == pytest.approx(truth.mean / LIFTER, abs=0.06)
    assert noise.channel / LIFTER == pytest.approx(truth.channel / LIFTER, abs=0.06)
    assert noise.variances == pytest.approx(truth.variances, rel=0.3)


def test_adaptive_training_goes_back_to_the_clean_model(tmp_path):
    toy = Toy(tmp_path, 0)
    utterances = [spoken_in_noise(toy, seed) for seed in range(1, 5)]
    clean = utterances[0][0]
    start = gmms = replace(
        clean.gmms, means=clean.gmms.means + np.sqrt(clean.gmms.variances), variances=2 * clean.gmms.variances
    )
    for _ in range(6):
        estimator, statistics = NoiseEstimator(replace(clean, gmms=gmms), CEPSTRA), CleanStatistics(gmms, CEPSTRA)
        for _, noise, ids, frames in utterances:
            observed = estimator.observe(noise, frames, ids)
            statistics.add(estimator.compensated(noise, observed.gaussians), observed)
        gmms = statistics.update()
    audible = slice(len(gmms.weights) // 2, None)
    for view in (lambda g: g.means / np.sqrt(clean.gmms.variances), lambda g: np.log(g.variances)):
        before, after = (np.abs(view(each) - view(clean.gmms))[audible].mean() for each in (start, gmms))
        assert after < 0.15 * before


def test_features_that_are_not_plain_are_refused_with_the_reason(run, copy):
    def reason(*options):
        return run("score", "--vts", *options, *copy.test, "exp/tri1_ali", status=1).err

    assert "cmvn_opts does not say --norm-means=false" in reason()
    assert "plain MFCCs" in run("train-structured", "--vts", *copy.train, "out", status=1).err
    Path("exp/tri1_ali/cmvn_opts").write_text("--norm-means=false")
    for contents, message in [
        ("--sample-frequency=16000", "needs C0"),
        ("--use-energy=false\n--num-ceps=x", "mfcc.conf"),
        ("--use-energy=false\n--num-ceps=20", "over 20 MFCCs"),
        ("--use-energy=false\n--num-ceps=3", "has 13 per frame and not 3"),
    ]:
        Path("mfcc.conf").write_text(contents)
        assert message in reason("--mfcc-config=mfcc.conf")
    assert "need --vts true" in run("score", "--vts-passes=2", *copy.test, "exp/tri1_ali", status=1).err
    assert "No such file" in reason("--mfcc-config=nowhere")
    kd.write_features("scp:echo a exp/tri1_ali/final.mat |", {"a": np.eye(39, 117)})
    assert "final.mat transforms them" in reason()


def test_a_directory_records_its_compensation(run, monkeypatch, tmp_path):
    enter("an4", monkeypatch)
    for name, share in (("train_noisy", 20), ("test_noisy", 8)):
        (tmp_path / name).mkdir()
        for table in ("feats.scp", "text", "utt2spk"):
            lines = Path(f"data/{name}/{table}").read_text().splitlines(keepends=True)
            (tmp_path / name / table).write_text("".join(lines[::share]))
    options = "--vts", "--vts-passes=1", "--vat-iters=2", "--num-iters=3", "--held-out=0", "--max-skipped=1"
    printed = run(
        "train-structured",
        *options,
        tmp_path / "train_noisy",
        "data/lang",
        "exp/clean_ali",
        "exp/noisy_denlats",
        tmp_path / "out",
    ).out
    first, second = (float(line.split()[-3]) for line in printed.splitlines() if line.startswith("Adaptive"))
    assert second > first

    features = dict(kd.model_features(tmp_path / "test_noisy", tmp_path / "out"))
    lattices = {
        key: lattice for key, lattice in kd.read_lattices("ark:exp/noisy_decode_test/lat.1.gz") if key in features
    }
    kd.write_features(tmp_path / "feats", features)
    kd.write_lattices(tmp_path / "lat.1.gz", lattices)
    run("rescore", tmp_path / "out", *(f"ark:{tmp_path}/{name}" for name in ("lat.1.gz", "feats", "rescored")))
    score = "score", "--lmwt=14", tmp_path / "test_noisy", "data/lang", tmp_path, tmp_path / "out"
    recorded, without = (word_errors(run(*score, *more).out)[0] for more in ([], ["--vts=false"]))
    assert best_path_errors(tmp_path / "rescored", "data/test_noisy") == recorded < without


def test_vts_on_noisy_an4_and_the_structured_model_over_it(run, monkeypatch, tmp_path):
    enter("an4", monkeypatch)
    clean, compensated = (
        word_errors(run("score", f"--vts={on}", *NOISY_TEST, "exp/clean_ali").out)[0] for on in (False, True)
    )
    assert (clean, compensated <= 210) == (348, True)
    if os.environ.get("KALDI_DISCRIM_SLOW_TESTS"):
        run(
            "train-structured", "--vts", "data/train_noisy", "data/lang", "exp/clean_ali", "exp/noisy_denlats", tmp_path
        )
        assert word_errors(run("score", *NOISY_TEST, tmp_path).out)[0] < compensated
