"""`adapt` mends a model that does not fit, whatever its kind, and keeps no change that held-out speech refutes."""

import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from conftest import ROOT
from kaldi_discrim.adaptation import methods, normalising, passes, rounds
from kaldi_discrim.adaptation.check import Check
from kaldi_discrim.adaptation.folds import Folds
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.formats.matrix import read_array
from kaldi_discrim.io.files import load
from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.model.covariances import FullGmms
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.update.moments import Moments
from searching import contents, subset, write_mapping
from systems import joined, sentences, write
from tiny import DATA, displace

MODEL = "exp/tri1_ali"


def distance(path, truth):
    gmms, true = kd.load_model(path).gmms, kd.load_model(truth).gmms
    return np.sqrt(np.mean((gmms.means - true.means) ** 2 / true.variances))


def with_full_covariances(directory):
    model = kd.load_model(path := Path(directory, "final.mdl"))
    below = np.zeros((model.gmms.num_gaussians, 39 * 38 // 2))
    kd.save_model(path, replace(model, gmms=FullGmms.of(model.gmms, model.gmms.variances, below)))


def with_fmpe(directory):
    shutil.copy(ROOT / "tests/data/cases/exp/fmmi/final.fmpe", directory)


@pytest.mark.parametrize(
    ("data", "source", "change"),
    [
        ("data/plain", "exp/plain", None),
        ("data/small", "exp/si", with_full_covariances),
        ("data/small", "exp/sat", with_fmpe),
    ],
)
def test_a_model_that_was_moved_comes_back(tiny, data, source, change):
    if change:
        change(source)
    shutil.copytree(source, "moved")
    displace("moved")
    result = kd.adapt(data, "data/lang", "moved", "out", graph="graph")
    first = "final.alimdl" if source == "exp/sat" else "final.mdl"
    assert distance(f"out/{first}", f"{source}/{first}") < 0.8 * distance(f"moved/{first}", f"{source}/{first}")
    assert result.errors_after <= result.errors_before
    assert type(kd.load_model("out/final.mdl").gmms) is type(kd.load_model("moved/final.mdl").gmms)
    before, after = (kd.decode("graph", data, f"{each}/decode", lmwt=14) for each in ("moved", "out"))
    assert after.error_rate.errors <= before.error_rate.errors / 2  # fMLLR may leave none to begin with


def test_speech_with_few_transcripts_helps_other_speakers(copy, run):
    keys = subset("data/train", "some", 24)
    subset("data/test", "other", 12)
    write_mapping("some/text", {key: read_mapping(Path("some/text"))[key] for key in keys[:4]})
    displace(MODEL)
    assert "So little speech can show only" in run("adapt", "some", "data/lang", MODEL, "out").out
    before, after = (kd.decode("out/graph", "other", f"{each}/decode", lmwt=14) for each in (MODEL, "out"))
    assert after.error_rate.errors < 0.7 * before.error_rate.errors


def test_the_discriminative_model_moves_with_its_twin(tiny, monkeypatch):
    monkeypatch.setattr(rounds, "METHODS", methods.METHODS[1:2])
    monkeypatch.setattr(Check, "beats", lambda *_: True)
    kd.adapt(*DATA, "exp/sat", "out", graph="graph")
    old, new = (
        [kd.load_model(f"{each}/final.{name}").gmms for name in ("mdl", "adaptmdl")] for each in ("exp/sat", "out")
    )
    assert np.abs(new[0].means - old[0].means).max() > 0.1
    np.testing.assert_allclose(new[0].means - new[1].means, old[0].means - old[1].means, atol=1e-4)


@pytest.mark.parametrize("has_text", [True, False])
def test_a_method_that_learns_the_speech_by_heart_is_refused(tiny, run, monkeypatch, has_text):
    monkeypatch.setattr(methods, "_MAP_TAU", 0.05)
    monkeypatch.setattr(rounds, "METHODS", [replace(methods.METHODS[-1], least_minutes=0)])
    if not has_text:
        Path("data/small/text").unlink()
    assert "this model is unchanged" in run("adapt", "--graph=graph", *DATA, "exp/si", "out").out
    assert Path("out/final.mdl").read_bytes() == Path("exp/si/final.mdl").read_bytes()


def test_doubtful_words_are_not_learnt_from(tiny, monkeypatch):
    def counted(gmms, moments, trees):
        counts.append(moments.count.sum())
        return gmms

    counts, frames = [], sum(len(each) for _, each in kd.read_features("scp:data/small/feats.scp"))
    monkeypatch.setattr(rounds, "METHODS", [methods.Method("counting", counted)])
    Path("data/small/text").unlink()
    displace("exp/si")
    for least, share in ((0, (0.999, 1.001)), (passes._LEAST_CONFIDENCE, (0.4, 0.99))):
        monkeypatch.setattr(passes, "_LEAST_CONFIDENCE", least)
        kd.adapt(*DATA, "exp/si", f"out{least}", graph="graph")
        assert share[0] < counts[-1] / frames < share[1]
    assert sum(counts[-5:-1]) == pytest.approx(3 * counts[-1])  # each fold's model sees the three other folds


def test_an_offset_from_the_speakers_other_speech_is_not_learnt(tiny, monkeypatch):
    monkeypatch.setattr(rounds, "METHODS", methods.METHODS[1:2])
    monkeypatch.setattr(normalising, "_FEWEST_FRAMES", 1)
    monkeypatch.setattr(Check, "beats", lambda *_: True)
    stats = dict(kd.read_features("scp:data/small/cmvn.scp"))
    for name, offset in (("usual", 0), ("offset", 9)):
        moved = {
            speaker: each + np.outer([offset * each[0, -1], 0], np.arange(14) < 13) for speaker, each in stats.items()
        }
        kd.write_features(f"ark,scp:{name}.ark,data/small/cmvn.scp", moved)
        kd.adapt(*DATA, "exp/si", name, graph="graph")
    assert distance("offset/final.mdl", "usual/final.mdl") == 0 < distance("usual/final.mdl", "exp/si/final.mdl")


def test_errors_decide_before_likelihood_and_a_lost_utterance_never_wins():
    usual, likelier, wrong = (Check({"u": [9, score, 5, 0, 0, errors]}) for score, errors in ((-9, 1), (-5, 1), (0, 2)))
    assert [each.beats(usual) for each in (usual, likelier, wrong, Check({}))] == [False, True, False, False]
    assert "errors cannot be counted" in Check({"u": [9, -5, 0, 0, 0, 0]}).verdict(Check({"u": [9, -9, 0, 0, 0, 0]}))


def test_map_is_the_estimate_from_the_frames_and_the_priors_own():
    gmms = kd.Gmms(np.array([0, 2], np.int32), np.array([0.25, 0.75]), np.array([[1.0], [5]]), np.array([[4.0], [1]]))
    frames = np.random.default_rng(0).normal(3, size=30)
    sums = np.array([[30, frames.sum(), frames @ frames], [0, 0, 0]])
    new = methods.METHODS[-1].estimate(gmms, Moments.about(gmms, Statistics(sums, np.zeros(0))), [])
    pooled = np.r_[frames, [-1, 3] * 10]
    np.testing.assert_allclose(np.c_[new.means, new.variances], [[pooled.mean(), pooled.var()], [5, 1]])
    np.testing.assert_allclose(new.weights, [40 / 70, 30 / 70])


@pytest.mark.parametrize("count", [2, 3, 40, 400, 4000])
def test_folds_hold_out_everything_or_about_twenty_minutes(tmp_path, count):
    frames = {f"u{n:04}": int(each) for n, each in enumerate(np.random.default_rng(count).integers(300, 900, count))}
    write_mapping(tmp_path / "utt2spk", {key: key[:4] for key in frames})
    folds = Folds.of(DataDirectory(tmp_path), frames)
    assert sorted(key for group in folds.groups for key in group) == sorted(frames)
    assert all(0 < len(fold) < count for fold in folds.held_out)
    assert sum(map(folds.minutes, folds.held_out)) == pytest.approx(min(folds.minutes(), 20), rel=0.05)


@pytest.mark.parametrize("speakers", [3, 12])
def test_a_fold_has_some_of_each_of_a_few_speakers_or_all_of_some_of_many(tmp_path, speakers):
    owners = {f"s{speaker:02}-{n}": f"s{speaker:02}" for speaker in range(speakers) for n in range(8)}
    write_mapping(tmp_path / "utt2spk", owners)
    folds = Folds.of(DataDirectory(tmp_path), dict.fromkeys(owners, 500))
    assert [len({owners[key] for key in fold}) for fold in folds.held_out] == [3] * 4


def test_the_transcripts_of_other_speech_change_nothing(tiny, run):
    text = read_mapping(Path("data/small/text"))
    write_mapping("data/small/text", dict(zip(text, reversed(text.values()), strict=True)))
    assert "Check that the transcripts are right" in run("adapt", "--graph=graph", *DATA, "exp/si", "out").err
    assert Path("out/final.mdl").read_bytes() == Path("exp/si/final.mdl").read_bytes()


def test_discriminative_map_comes_with_enough_speech_and_jobs_change_nothing(tiny, run, monkeypatch):
    monkeypatch.setattr(rounds, "FEWEST_FRAMES", 1)
    monkeypatch.setattr(rounds, "METHODS", [])
    monkeypatch.setattr(Check, "beats", lambda *_: True)
    printed = run("adapt", "--graph=graph", *DATA, "exp/si", "out")
    assert ("up to discriminative MAP" in printed.out, printed.err) == (True, "")
    assert distance("out/final.mdl", "exp/si/final.mdl") > 0

    monkeypatch.setattr(rounds, "FEWEST_FRAMES", 1000)
    monkeypatch.setattr(rounds, "METHODS", methods.METHODS[1:2])
    for name, cmd in (("threads", None), ("jobs", f"{sys.executable} {ROOT / 'tests/runner.py'}")):
        kd.adapt(*DATA, "exp/si", name, graph="graph", nj=1, cmd=cmd)
    assert contents("jobs") == contents("threads")


def test_a_rerun_does_nothing_until_an_input_changes(passes, monkeypatch):
    monkeypatch.setattr(rounds, "METHODS", [])
    first = kd.adapt(*DATA, "exp/sat", "out", graph="graph")
    passes.clear()
    assert (kd.adapt(*DATA, "exp/sat", "out", graph="graph"), passes) == (first, [])
    shutil.copy("exp/si/3.mdl", "exp/sat/final.alimdl")
    kd.adapt(*DATA, "exp/sat", "out", graph="graph")
    assert passes


def test_a_transcript_that_cannot_be_aligned_gives_way_to_recognised_words(tiny, run):
    Path("data/lang/G.fst").unlink()
    text = read_mapping(Path("data/small/text"))
    write_mapping("data/small/text", text | {min(text): "SEVEN " * 99})
    printed = run("adapt", *DATA, "exp/si", "out")
    assert "a unigram of the transcripts" in printed.out
    assert re.search(f"1 of 8 utterances cannot be aligned .*: {min(text)}", printed.err)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: Path("exp/si/final.network").touch(), "decodes with a network"),
        (lambda: (with_fmpe("exp/si"), shutil.copy("exp/sat/final.alimdl", "exp/si")), "as final.adaptmdl"),
        (lambda: shutil.copytree("exp/sat", "out"), "final.mdl that adapt did not write"),
        (lambda: [Path(each).unlink() for each in ("data/small/text", "data/lang/G.fst")], "Give --graph"),
        (lambda: (shutil.move("data/small", "all"), subset("all", "data/small", 8)), "only one usable utterance"),
    ],
)
def test_what_cannot_be_adapted_is_refused(tiny, run, damage, message):
    damage()
    assert message in run("adapt", *DATA, "exp/si", "out", status=1).err


@pytest.mark.parametrize("has_text", [True, False])
def test_one_long_recording_gives_a_whole_system(own_system, tmp_path, has_text):
    samples, words = joined(sentences(0) + sentences(1) + sentences(3))
    recording = write(tmp_path / "me/talk.wav", samples, [word.lower() for word in words] if has_text else None)
    displace(own_system)
    result = kd.adapt(recording, own_system, tmp_path / "new")
    assert result.words > 0.5 * len(words) if has_text else result.words == 0

    moved, old = shutil.move(tmp_path / "new", tmp_path / "moved"), kd.load_system(own_system)
    assert not [path for path in moved.rglob("*") if path.is_file() and bytes(tmp_path) in path.read_bytes()]
    tests = sentences(2)[:3]
    before, after = (
        sum(len({*words} & {*system.transcribe(samples, 16000).text.split()}) for samples, words in tests)
        for system in (old, kd.load_system(moved))
    )
    assert after > before


def test_train_points_to_adapt_only_for_little_or_unfitting_speech(copy, run):
    def advice(data, out):
        arguments = "--num-iters=0", "--held-out=0", "--max-skipped=1", data, *copy.train[1:], out
        return "".join(line for line in run("train", *arguments).err.splitlines() if "kaldi-discrim adapt" in line)

    subset("data/train", "few", 40)
    subset("data/train", "more", 6)
    assert "little speech" in advice("few", "a")
    assert advice("more", "b") == ""
    displace(MODEL)
    assert "does not fit" in advice("more", "c")


def test_train_map_gives_kaldis_means_and_occupancies(recipe, kaldi):
    for script, out in (("steps", "theirs"), (ROOT / "egs/steps", "ours")):
        kaldi(f"{script}/train_map.sh data/train data/lang {MODEL} {out}")
    assert distance("ours/final.mdl", "theirs/final.mdl") < 0.005 * distance(f"{MODEL}/final.mdl", "theirs/final.mdl")
    ours, theirs = (Path(each, "final.occs") for each in ("ours", "theirs"))
    np.testing.assert_allclose(load(ours, read_array), load(theirs, read_array), rtol=1e-4)
