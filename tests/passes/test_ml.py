"""The statistics of maximum-likelihood training, against a direct computation and against Kaldi."""

import shutil
import sys
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from conftest import ROOT
from kaldi_discrim.dirs.job_files import ALIGNMENTS, JobFiles
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.dirs.splits import split
from kaldi_discrim.dirs.vts import VtsOptions
from kaldi_discrim.formats.accumulators import read_accumulators
from kaldi_discrim.io.files import load
from kaldi_discrim.model import scorer
from kaldi_discrim.passes import aligned_frames, ml
from kaldi_discrim.passes.aligned_frames import AlignedFrames
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import SplitOptions, run_pass
from kaldi_discrim.runtime.console import Console
from searching import entries


@pytest.fixture
def task(tiny):
    """On adapted features, and with Gaussians that are not those of the directory's model."""
    source = ModelAndData.open(ModelDirectory(Path("exp/si")), Path("data/small"), "exp/ali", VtsOptions())
    return ml.MlPass(AlignedFrames(source, JobFiles(Path("exp/ali"), ALIGNMENTS)), kd.load_model("exp/si/3.mdl").gmms)


@pytest.fixture
def unpruned(monkeypatch):
    """The scorer usually skips the lightest frames of each Gaussian, which the references do not."""
    monkeypatch.setattr(scorer, "MIN_SHARE", 0)


def totals_of(task, **running):
    with claim_result("test", Path("out"), Console()) as out:
        return run_pass(task, split(task.frames.source.data, 2), out, SplitOptions(**running))


def with_alignments(task, alignments):
    Path("changed").mkdir()
    kd.write_alignments("ark:| gzip > changed/ali.1.gz", alignments)
    return replace(task, frames=replace(task.frames, alignments=JobFiles(Path("changed"), ALIGNMENTS)))


def assert_as_computed_directly(totals, task):
    gmms, transitions, alignments = (
        task.gmms,
        task.frames.source.model.transitions,
        entries(task.frames.alignments.directory, "ali"),
    )
    ids = np.concatenate(list(alignments.values()))
    frames = np.concatenate([task.frames.source.features(key) for key in alignments]).astype(float)
    sums, log_likelihood = np.zeros((gmms.num_gaussians, 1 + 2 * gmms.dim)), 0
    for x, pdf in zip(frames, transitions.pdf[ids], strict=True):
        rows = slice(*gmms.offsets[pdf : pdf + 2])
        exponents = (x - gmms.means[rows]) ** 2 / gmms.variances[rows] + np.log(2 * np.pi * gmms.variances[rows])
        densities = gmms.weights[rows] * np.exp(-exponents.sum(axis=1) / 2)
        sums[rows] += np.outer(densities / densities.sum(), np.concatenate(([1], x, x * x)))
        log_likelihood += np.log(densities.sum())
    assert (totals.count, totals.frames) == (len(alignments), len(ids))
    assert totals.log_likelihood == pytest.approx(log_likelihood, rel=1e-5)
    np.testing.assert_allclose(totals.sums["gaussians"], sums, rtol=1e-3, atol=0.02)
    np.testing.assert_array_equal(totals.sums["transitions"], np.bincount(ids, minlength=transitions.num_ids + 1))


def test_against_a_direct_computation(task, unpruned):
    assert_as_computed_directly(totals_of(task), task)


def test_jobs_give_the_sums_of_threads(task):
    threads, jobs = totals_of(task), totals_of(task, cmd=f"{sys.executable} {ROOT / 'tests/runner.py'}")
    assert Path("out/log/test.2.log").exists()
    np.testing.assert_equal(asdict(jobs), asdict(threads))
    assert jobs.sums["gaussians"][:, 0].sum() == pytest.approx(jobs.frames, rel=1e-3)


def test_in_several_batches_and_with_an_utterance_that_has_no_alignment(task, unpruned, monkeypatch):
    monkeypatch.setattr(aligned_frames, "_FRAMES_PER_BATCH", 300)
    task = with_alignments(task, dict(list(entries("exp/ali", "ali").items())[1:]))
    assert len(task.items(list(task.frames.source.data.features))) > 2
    assert_as_computed_directly(totals_of(task), task)


def test_cached_frames_give_the_same_sums_without_being_read_again(task, monkeypatch):
    monkeypatch.setattr(aligned_frames, "_FRAMES_PER_BATCH", 300)
    Path("cache").mkdir()
    expected, cached = asdict(totals_of(task)), replace(task, frames=replace(task.frames, cache=Path("cache")))
    shutil.rmtree("out")
    np.testing.assert_equal(asdict(totals_of(cached)), expected)
    assert len(list(Path("cache").iterdir())) > 2

    shutil.rmtree("out")
    monkeypatch.delattr(aligned_frames, "project_all")
    np.testing.assert_equal(asdict(totals_of(cached)), expected)


def test_against_kaldi(task, unpruned, kaldi):
    kaldi(
        "apply-cmvn --utt2spk=ark:data/small/utt2spk scp:data/small/cmvn.scp scp:data/small/feats.scp ark:- "
        "| add-deltas ark:- ark:- "
        "| transform-feats --utt2spk=ark:data/small/utt2spk 'ark:cat exp/ali/trans.* |' ark:- ark:- "
        "| gmm-acc-stats-ali exp/si/3.mdl ark:- 'ark:gunzip -c exp/ali/ali.*.gz |' kaldi.acc"
    )
    theirs, ours = load(Path("kaldi.acc"), read_accumulators).statistics, totals_of(task).sums
    np.testing.assert_allclose(ours["gaussians"], theirs.gaussians, rtol=1e-3, atol=0.02)
    np.testing.assert_array_equal(ours["transitions"], theirs.transitions)


@pytest.mark.parametrize(
    "damage", [lambda ids: ids[:-1], lambda ids: ids + 10_000, lambda ids: ids * 0], ids=["short", "large", "zero"]
)
def test_an_alignment_that_does_not_fit(task, damage):
    alignments = entries("exp/ali", "ali")
    alignments["train01-02"] = damage(alignments["train01-02"])
    with pytest.raises(kd.DiscrimError, match=r"train01-02: changed has it with other features"):
        totals_of(with_alignments(task, alignments))


def test_alignments_of_other_data(task):
    with pytest.raises(kd.DiscrimError, match="Do data/small and changed belong together"):
        totals_of(with_alignments(task, {"stranger": np.ones(5, np.int32)}))
