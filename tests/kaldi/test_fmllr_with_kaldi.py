"""Our fMLLR beside Kaldi's programs and scripts."""

import os
import shutil
from pathlib import Path

import pytest

import kaldi_discrim as kd
from conftest import ROOT, SHARED
from helpers import word_errors
from searching import speakers_subset, transform_distance

TRI3 = "exp/tri3_ali"


@pytest.fixture
def an4(recipe, tmp_path, monkeypatch):
    """A recipe's working directory with AN4's adapted system."""
    if not (SHARED / "an4").exists():
        pytest.skip("needs the an4 experiment in ../shared/corpora")
    for name in ("data/train", "data/test", "data/lang", TRI3):
        shutil.copytree(SHARED / "an4" / name, tmp_path / name, copy_function=shutil.copyfile)
    for folder, _, _ in os.walk(tmp_path):
        os.chmod(folder, 0o755)
    for name in ("steps", "utils", "path.sh"):
        (tmp_path / name).symlink_to(recipe.root / name)
    monkeypatch.chdir(tmp_path)


def from_same_alignments(kaldi, run, model, update_type, estimate):
    """The distance of our transforms from those that Kaldi's `estimate` makes of our first alignments."""
    speakers_subset("data/train", "data/few", 4)
    options = f"--fmllr-update-type={update_type}"
    run("align", "--fmllr", "--nj=1", "--silence-weight=0.1", options, "data/few", "data/lang", model, "ours")
    features = dict(kd.model_features("data/few", "plain"))
    kd.write_features("ark:feats", features)
    kaldi(
        "mkdir theirs; ali-to-post 'ark:gunzip -c ours/fmllr/ali/ali.1.gz|' ark:- | "
        f"weight-silence-post 0.1 $(cat data/lang/phones/silence.csl) {model}/final.mdl ark:- ark:- | {estimate} "
        f"{options} --spk2utt=ark:data/few/spk2utt {model}/final.mdl ark:feats ark:- ark:theirs/trans.1"
    )
    return transform_distance("ours", "theirs")


@pytest.mark.parametrize("update_type", ["full", "diag", "offset"])
def test_transforms_from_one_model(copy, kaldi, run, update_type):
    shutil.copytree("exp/tri1_ali", "plain")
    assert from_same_alignments(kaldi, run, "exp/tri1_ali", update_type, "gmm-est-fmllr") < 0.001


def test_transforms_by_the_posteriors_of_the_alignment_model(an4, kaldi, run):
    shutil.copytree(TRI3, "plain", ignore=shutil.ignore_patterns("trans.*", "final.alimdl"))
    estimate = f"gmm-post-to-gpost {TRI3}/final.alimdl ark:feats ark:- ark:- | gmm-est-fmllr-gpost"
    assert from_same_alignments(kaldi, run, TRI3, "full", estimate) < 0.001


def test_decoding_before_and_after_training(an4, kaldi, run):
    def errors(directory):
        """Those of Kaldi's script, and of its drop-in."""
        for name, scripts in {"theirs": "steps", "ours": ROOT / "egs/steps"}.items():
            kaldi(f"{scripts}/decode_fmllr.sh --nj 1 --skip-scoring true graph data/half {directory}/{name}")
        scored = (run("decode", "--stage=1", "graph", "data/half", directory / name) for name in ("theirs", "ours"))
        return [word_errors(each.out)[0] for each in scored]

    speakers_subset("data/test", "data/half", 5)
    run("make-graph", "data/lang", TRI3, "graph")
    theirs, ours = errors(Path(TRI3))
    assert abs(ours - theirs) <= 3

    speakers_subset("data/train", "data/few", 10)
    warned = run("train", "--preset=kaldi-smbr", "--num-iters=1", "data/few", "data/lang", TRI3, "smbr").err
    assert all("frames per Gaussian" in line for line in warned.splitlines())
    theirs, ours = errors(Path("smbr"))
    assert abs(ours - theirs) <= 3
    assert transform_distance("smbr/ours", f"{TRI3}/ours") == 0


def test_kaldi_decodes_what_adaptive_training_leaves(recipe, kaldi, run):
    narrow = "--denlats.beam=9", "--denlats.lattice-beam=4"
    run("train", "--sat=true", "--sat-rounds=3", "--num-iters=2", *narrow, *recipe.train[:3], "exp/sat")
    kaldi("utils/mkgraph.sh data/lang exp/tri1_ali graph")
    kaldi("steps/decode_fmllr.sh --nj 1 --lattice-beam 3 --skip-scoring true graph data/test exp/sat/theirs")
    theirs = word_errors(run("decode", "--stage=1", "--lmwt=14", "graph", "data/test", "exp/sat/theirs").out)[0]
    ours = word_errors(run("decode", "--lmwt=14", "graph", "data/test", "exp/sat/ours").out)[-1]
    assert theirs < 0.75 * word_errors(run("score", "--lmwt=14", *recipe.test, "exp/tri1_ali").out)[0]
    assert abs(ours - theirs) <= 10
