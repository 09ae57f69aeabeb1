"""MLLR at the end of `decode` and `transcribe`."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logsumexp

import kaldi_discrim as kd
from conftest import ROOT
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.system import SystemInfo, encode_system_file
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.lattice.views import best_arcs
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.passes import mllr as mllr_pass
from kaldi_discrim.search import mllr as rescoring
from kaldi_discrim.search.mllr import Heard, MllrRescorer
from kaldi_discrim.update.mllr import RegressionTree, mllr
from kaldi_discrim.update.moments import Moments
from searching import contents
from systems import RATE, joined, sentences, write

DECODE = "decode", "--lmwt=14", "--details=false", "--num-threads=1", "graph", "data/small"


def choose_mllr(directory, chosen=True):
    Path(directory, "system.json").write_bytes(encode_system_file(SystemInfo(14, 0.0, True, 1.0, 2.0, 9, chosen)))


def lattices(directory):
    return {name: data for name, data in contents(directory).items() if name.startswith("lat.")}


@pytest.fixture
def enough(tiny, monkeypatch):
    """Lets the tiny experiment's speakers have MLLR."""
    monkeypatch.setattr(mllr_pass, "LEAST_FRAMES", 500)


def cost_of_best_path(lattice):
    return lattice.acoustic_cost[best_arcs(lattice, 0.1)].sum()


def gaussian_scores(gmms, pdf, frame):
    rows = slice(*gmms.offsets[pdf : pdf + 2])
    return rows, gmms.log_peaks()[rows] - 0.5 * ((frame - gmms.means[rows]) ** 2 / gmms.variances[rows]).sum(axis=1)


def test_the_model_moves_as_its_source_does_and_scores_its_own_features(tiny):
    model, source = (kd.load_model(f"exp/sat/final.{name}") for name in ("mdl", "adaptmdl"))
    key, alignment = next(read_archive(Path("exp/ali/ali.1.gz"), read_alignment))
    plain = ModelDirectory(Path("exp/si")).features(DataDirectory(Path("data/small")))(key)
    features, pdfs = plain + np.float32(0.1), model.transitions.pdf[alignment]

    statistics = Statistics.zeros(source)
    for pdf, frame in zip(pdfs, plain, strict=True):
        rows, scores = gaussian_scores(source.gmms, pdf, frame)
        statistics.gaussians[rows] += np.outer(np.exp(scores - logsumexp(scores)), np.r_[1, frame, frame**2])
    moments, tree = Moments.about(source.gmms, statistics), RegressionTree.of(source.gmms)
    shift = mllr(source.gmms, moments, tree, rescoring._TAU, rescoring._FRAMES_PER_CLASS).means - source.gmms.means
    before, after = (
        -sum(logsumexp(gaussian_scores(gmms, *each)[1]) for each in zip(pdfs, features, strict=True))
        for gmms in (model.gmms, replace(model.gmms, means=model.gmms.means + shift))
    )

    (lattice,) = MllrRescorer(model, source)([Heard(kd.Lattice.chain(alignment, [3, 4], 5.0), features, plain)], 0.1)
    assert lattice.acoustic_cost.sum() == pytest.approx(after, abs=0.01 * (before - after))
    assert (list(lattice.word), lattice.graph_cost.sum()) == ([3, 4, 0], 5)


def test_it_raises_the_likelihood_of_the_same_paths(enough, run):
    assert "MLLR rescored the 8 utterances" in run(*DECODE, "exp/si/out", "--mllr").out
    before, after = (dict(kd.read_lattices(f"ark:gunzip -c exp/si/{name}/lat.1.gz |")) for name in ("out/mllr", "out"))
    assert list(after) == list(before)
    for key, lattice in after.items():
        assert sorted(lattice.word) == sorted(before[key].word)
        assert cost_of_best_path(lattice) < cost_of_best_path(before[key])


def test_speakers_with_little_speech_keep_their_lattices_whether_on_threads_or_in_jobs(tiny, run):
    run(*DECODE, "exp/si/plain")
    printed = run(*DECODE, "exp/si/out", "--mllr", "--nj=1", f"--cmd={sys.executable} {ROOT / 'tests/runner.py'}")
    assert "MLLR rescored the 0 utterances" in printed.out
    assert contents("exp/si/out")["hyp.txt"] == contents("exp/si/plain")["hyp.txt"]


def test_a_system_chooses_it_unless_an_option_rules_that_out(enough, run):
    choose_mllr("exp/si")
    for options, is_used in (([], True), (["--mllr=false"], False), (["--fmllr=false"], False), (["--iter=3"], False)):
        run(*DECODE, "exp/si/out", *options)
        assert Path("exp/si/out/mllr").exists() == is_used, options


def test_a_rerun_adapts_again_only_if_the_source_model_has_changed(enough, passes, run):
    command = *DECODE, "exp/sat/out", "--mllr", "--transform-dir=exp/ali"
    run(*command)
    first = lattices("exp/sat/out")
    passes.clear()
    run(*command)
    assert not passes
    shutil.copy("exp/si/3.mdl", "exp/sat/final.adaptmdl")
    run(*command)
    assert [type(each.task) for each in passes] == [mllr_pass.MllrPass]
    assert lattices("exp/sat/out") != first


def test_models_that_cannot_have_it_are_refused_before_the_search(passes, run):
    run("full-covariance", "data/small", "data/lang", "exp/ali", "exp/full")
    assert "needs diagonal covariances" in run(*DECODE, "exp/full/out", "--mllr", status=1).err
    assert "VTS" in run("decode", "--mllr", "--vts", "graph", "data/plain", "exp/plain/out", status=1).err
    assert not passes


def test_transcribe_takes_it_for_voices_with_enough_speech(own_system, run, tmp_path):
    long, short = (joined((sentences() * 2)[:count])[0] for count in (16, 3))
    assert len(long) > rescoring.LEAST_FRAMES * RATE / 100 > len(short)
    paths = [
        write(tmp_path / f"{name}.wav", each) for name, each in (("long", long), ("short", short), ("z", 0 * long))
    ]

    def words(*options):
        run("transcribe", "--ctm", tmp_path / "ctm", *options, own_system, *paths)
        lines = (tmp_path / "ctm").read_text().splitlines()
        return [[line for line in lines if line.startswith(name)] for name in ("long", "short")]

    choose_mllr(own_system, False)
    before = words("--num-threads=1")
    choose_mllr(own_system)
    after = words("--num-threads=1")
    assert (after[0] != before[0], after[1]) == (True, before[1])
    assert abs(len(after[0]) - len(before[0])) < 5
    assert words("--num-threads=3") == after
