"""align, decode and train on a speaker-adapted system. tests/kaldi/test_fmllr_with_kaldi.py compares with Kaldi."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from conftest import ROOT, SHARED, enter
from helpers import word_errors
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.features.fmllr import update_type_of
from kaldi_discrim.io.text import read_mapping
from searching import contents, entries, share_of_same_pdfs, speakers_subset, transform_distance, transforms_in
from tiny import move_gaussians

MODEL = "exp/tri1_ali"
ALIGN = "align", "--fmllr", "data/few", "data/lang", MODEL
UNADAPTED = "decode", "--lmwt=14", f"--model={MODEL}/final.mdl", "graph", "data/few"
DECODE = *UNADAPTED, "--fmllr=true"
TRAIN = "train", "--preset=kaldi-mmi", "--num-iters=1"


@pytest.fixture
def few(copy, run):
    """The two speakers of data/few. There is a graph too."""
    run("make-graph", "data/lang", MODEL, "graph")
    return speakers_subset("data/test", "data/few", 2)


@pytest.fixture
def adapted(few, run):
    """Makes exp/adapted, the demo's model with transforms for some training speakers."""
    speakers_subset("data/train", "data/small", 3)
    run("align", "--fmllr", "data/small", "data/lang", MODEL, "exp/adapted")


@pytest.fixture
def speech_frames(few, run):
    """Makes data/one, with one speaker, and returns how many of the frames are not silence."""
    speakers_subset("data/test", "data/one", 1)
    run("align", "data/one", "data/lang", MODEL, "one_ali")
    is_silence = Lang(Path("data/lang")).phones.is_silence[kd.load_model(f"{MODEL}/final.mdl").transitions.phone]
    return sum(np.sum(~is_silence[ids]) for ids in entries("one_ali", "ali").values())


def is_identity(transform):
    return np.array_equal(transform, np.eye(*transform.shape))


def test_an4s_transforms_are_kaldis(run, tmp_path, monkeypatch):
    enter("an4", monkeypatch)
    speakers = speakers_subset("data/train", tmp_path / "data", 8)
    run("align", tmp_path / "data", "data/lang", "exp/tri3_ali", tmp_path / "ali")
    assert list(transforms_in(tmp_path / "ali")) == speakers
    assert transform_distance(tmp_path / "ali", "exp/tri3_ali") < 0.01
    assert share_of_same_pdfs(tmp_path / "ali", "exp/tri3_ali", "exp/tri3_ali/final.mdl") > 0.99


@pytest.mark.parametrize("command", [ALIGN, DECODE])
def test_threads_jobs_and_reruns_give_the_same_bytes(few, run, command):
    runner = f"--cmd={sys.executable} {ROOT / 'tests/runner.py'}"
    for out, option in {"one": "--num-threads=1", "three": "--num-threads=3", "jobs": runner}.items():
        run(*command, out, option)
    again = run(*command, "one")
    assert (again.out.count("is up to date"), again.err) == (3 if command is ALIGN else 5, "")
    assert contents("one") == contents("three") == contents("jobs")
    assert not any(map(is_identity, transforms_in("one").values()))


@pytest.mark.parametrize("command", [ALIGN, DECODE])
def test_a_speaker_with_too_little_speech_keeps_the_identity(few, run, command):
    features = dict(kd.read_features("scp:data/few/feats.scp"))
    short = min(features, key=lambda key: len(features[key]))
    speaker = read_mapping(Path("data/few/utt2spk"))[short]
    others = {key for key, owner in read_mapping(Path("data/few/utt2spk")).items() if owner != speaker}
    kd.write_features("ark,scp:few.ark,data/few/feats.scp", {k: features[k] for k in sorted({short, *others})})
    warned = run(*command, "out").err
    assert f"too little speech for an fMLLR transform, so their features stay as they were: {speaker}\n" in warned
    assert [owner for owner, transform in transforms_in("out").items() if is_identity(transform)] == [speaker]
    assert short in entries("out", "ali" if command is ALIGN else "lat")
    run(*command, "lower", "--fmllr-min-count=10", "--fmllr-update-type=diag")
    assert not is_identity(transforms_in("lower")[speaker])


def test_train_leaves_a_directory_that_decode_takes(adapted, run):
    printed = [
        run(*TRAIN, "data/small", "data/lang", "exp/adapted", "mmi"),
        run("decode", "--lmwt=14", "graph", "data/few", "mmi/decode"),
        run("score", "--lmwt=14", "data/few", "data/lang", "mmi/decode", "mmi"),
        run(*DECODE, "ml"),
    ]
    assert [line for each in printed for line in each.err.splitlines() if "frames per Gaussian" not in line] == []
    assert word_errors(printed[1].out)[1:] == word_errors(printed[2].out)
    assert transform_distance("mmi/decode", "ml") == 0


@pytest.mark.parametrize("remodel", [("full-covariance",), ("select", "--method=bic", "--num-rounds=1")])
def test_a_remodelled_system_adapts_through_the_model_that_it_came_from(adapted, run, remodel):
    run(*remodel, "data/small", "data/lang", "exp/adapted", "other")
    assert Path("other/final.adaptmdl").read_bytes() == Path(MODEL, "final.mdl").read_bytes()
    _, errors = word_errors(run("decode", "--lmwt=14", "graph", "data/few", "other/decode").out)
    run(*DECODE, "ml")
    assert transform_distance("other/decode", "ml") == 0
    assert word_errors(run("score", "--lmwt=14", "data/few", "data/lang", "other/decode", "other").out) == [errors]

    if remodel == ("full-covariance",):
        Path("other/final.adaptmdl").unlink()
        assert "needs diagonal" in run("decode", "graph", "data/few", "other/again", status=1).err
        assert "needs diagonal" in run("align", "data/few", "data/lang", "other", "other/again", status=1).err
        assert not Path("other/again").exists()


def test_an_alignment_model_with_other_gaussians_is_kept_from_kaldis_scripts(adapted, run):
    shutil.copy(f"{MODEL}/final.mdl", "exp/adapted/final.alimdl")
    run("select", "--method=bic", "--num-rounds=1", "data/small", "data/lang", "exp/adapted", "sized")
    run(*TRAIN, "data/few", "data/lang", "sized", "mmi")
    for directory in ("sized", "mmi/ali", "mmi"):
        assert [path.name for path in Path(directory).glob("*.alimdl")] == ["adapt.alimdl"]
    assert "First pass, with mmi/adapt.alimdl" in run("decode", "graph", "data/few", "mmi/decode").out


def test_a_given_first_pass_and_final_model(few, run, copy):
    """Either asks for fMLLR by itself."""
    run(*DECODE, "plain")
    run(*UNADAPTED, "--si-dir=plain.si", "given")
    assert contents("given") == contents("plain")
    assert not Path("given.si").exists()

    run(*TRAIN, *copy.train, "mmi")
    run(*UNADAPTED, "--final-model=mmi/final.mdl", "final")
    run(*UNADAPTED, "--model=mmi/final.mdl", "--transform-dir=plain", "expected")
    assert transform_distance("final", "plain") == 0
    assert contents("final")["lat.1.gz"] == contents("expected")["lat.1.gz"] != contents("plain")["lat.1.gz"]


def test_adaptation_can_be_turned_off(adapted, run):
    decode = "decode", "graph", "data/few", "exp/adapted/decode"
    run(*decode)
    assert "speaker-adapted features" in run(*decode, "--fmllr=false").err
    assert not transforms_in("exp/adapted/decode")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*ALIGN, "--transform-dir=x"), "use only one"),
        ((*DECODE, "--transform-dir=x"), "use only one"),
        ((*UNADAPTED, "--transform-dir=x", "--si-dir=y"), "--si-dir is for estimating transforms"),
        ((*UNADAPTED, "--fmllr=false", "--final-model=y"), "--final-model is for estimating transforms"),
        ((*DECODE, "--si-dir=nowhere"), "nowhere: no such directory"),
        ((*DECODE, "--si-dir=exp/tri1_denlats"), "exp/tri1_denlats has none of the utterances of data/few"),
        ((*DECODE, "--adapt-model=data/few/text"), "data/few/text"),
        ((*DECODE, "--alignment-model=nowhere.mdl"), "nowhere.mdl"),
        ((*ALIGN, "--fmllr-update-type=block"), "full, diag, offset, none"),
    ],
)
def test_bad_input(few, run, arguments, message):
    assert message in run(*arguments, "out", status=1).err
    assert not list(Path().glob("out/*.gz"))


def test_a_first_pass_is_not_overwritten_or_taken_from_another_tree(few, run):
    run(*UNADAPTED, "first")
    before = contents("first")
    assert "input" in run(*DECODE, "--si-dir=first", "first", status=1).err
    assert contents("first") == before

    if not (an4 := SHARED / "an4/exp/tri1_decode_test").exists():
        pytest.skip("needs the an4 experiment in ../shared/corpora")
    assert "another tree" in run(*DECODE, "--si-dir", shutil.copytree(an4, "an4"), "out", status=1).err


@pytest.mark.parametrize(("share", "update_type"), [(1.3, "full"), (0.7, "diag"), (0.45, "offset"), (0.3, "none")])
def test_a_decode_backs_off_to_smaller_transforms_of_the_unadapted_model(run, speech_frames, share, update_type):
    """`share` is how much the speaker has of the frames that a whole transform needs."""
    move_gaussians(shutil.copy(f"{MODEL}/final.mdl", "moved.mdl"))
    models = "--adapt-model=moved.mdl", "--final-model=moved.mdl"
    command = "decode", "--lmwt=14", f"--model={MODEL}/final.mdl", "graph", "data/one"
    run(*command, *models, f"--fmllr-min-count={speech_frames / share}", "out")
    assert [update_type_of(each) for each in transforms_in("out").values()] == [update_type]
    run(*command, "--transform-dir=out", "unadapted")
    assert (contents("out")["lat.1.gz"] == contents("unadapted")["lat.1.gz"]) == (update_type != "full")


def test_only_the_speakers_with_too_little_speech_leave_the_adapted_model(few, run):
    features = Path("data/few/feats.scp")
    lines = features.read_text().splitlines(keepends=True)
    features.write_text("".join(lines[:1] + [line for line in lines if line.startswith(few[1])]))
    move_gaussians(shutil.copy(f"{MODEL}/final.mdl", "moved.mdl"))
    run(*UNADAPTED, "--adapt-model=moved.mdl", "--final-model=moved.mdl", "out")
    run(*UNADAPTED, "--transform-dir=out", "unadapted")
    ours, unadapted = entries("out", "lat"), entries("unadapted", "lat")
    same = [key for key in ours if np.array_equal(ours[key].acoustic_cost, unadapted[key].acoustic_cost)]
    assert len(ours) > 1
    assert same == lines[0].split()[:1]
