"""The commands that sit in Kaldi's pipelines."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from conftest import ROOT, STAGES
from helpers import model_distance, rewrite
from kaldi_discrim.formats.accumulators import read_accumulators
from kaldi_discrim.formats.alignment import read_alignment, write_alignment
from kaldi_discrim.io.files import load

US = f"{shlex.quote(sys.executable)} -m kaldi_discrim"
MODEL = "exp/tri1_ali/final.mdl"
LATTICES, ALIGNMENTS = "'ark:gunzip -c exp/tri1_denlats/lat.*.gz |'", "'ark,s,cs:gunzip -c exp/tri1_ali/ali.*.gz |'"


@pytest.fixture
def features(copy):
    kd.write_features("ark,scp:feats.ark,feats.scp", kd.model_features("data/train", "exp/tri1_ali"))


def posteriors(criterion):
    return (
        f"{US} rescore {MODEL} {LATTICES} ark,s,cs:feats.ark ark:- | {US} lattice-to-post --criterion={criterion} "
        f"--acoustic-scale=0.1 --lang=data/lang --text=data/train/text {MODEL} {ALIGNMENTS} ark:- ark:-"
    )


def distance_from_train(run, copy, criterion):
    run("update", "--tau=50", MODEL, "num", "den", "piped.mdl")
    run(
        "train",
        "--preset=classic-mpe",
        f"--criterion={criterion}",
        "--prior=model",
        "--num-iters=1",
        *copy.train,
        "out",
    )
    return model_distance("piped.mdl", "out/final.mdl", MODEL)


@pytest.mark.parametrize("criterion", ["mmi", "exact-mpe,mwe"])
def test_a_pipeline_gives_the_model_that_train_does(run, copy, features, criterion):
    subprocess.run(
        f"{posteriors(criterion)} | {US} acc-stats {MODEL} scp:feats.scp ark,s,cs:- num den", shell=True, check=True
    )
    assert distance_from_train(run, copy, criterion) < 0.005


def test_our_posteriors_in_gmm_acc_stats2_give_our_statistics(run, copy, features, kaldi):
    kaldi(f"{posteriors('mpe')} | tee post | gmm-acc-stats2 {MODEL} scp:feats.scp ark,s,cs:- num den")
    run("acc-stats", MODEL, "scp:feats.scp", "ark:post", "our_num", "our_den")
    for name in ("num", "den"):
        ours, theirs = (load(each, read_accumulators).statistics for each in (f"our_{name}", name))
        assert np.linalg.norm(ours.gaussians - theirs.gaussians) < 1e-4 * np.linalg.norm(theirs.gaussians)
    assert distance_from_train(run, copy, "mpe") < 1e-3


def test_each_command_against_kaldis_output(run, demo, tmp_path):
    feats, out = f"ark:{STAGES}/feats.ark", tmp_path / "out"
    run("loglikes", MODEL, feats, f"ark:{out}")
    (key, expected), *_ = kd.read_features(STAGES / "loglikes.ark")
    assert dict(kd.read_features(out))[key] == pytest.approx(expected, rel=1e-5)

    run("rescore", demo.kaldi / "tri1_mmi/4.mdl", f"ark:{STAGES}/lat.plain.txt", feats, f"ark:{out}")
    for (_, ours), (_, theirs) in zip(*map(kd.read_lattices, (out, STAGES / "lat.rescored_mmi4.ark")), strict=True):
        assert kd.frame_posteriors(ours).weights == pytest.approx(kd.frame_posteriors(theirs).weights, abs=1e-3)

    run("acc-stats", "--binary=false", MODEL, feats, f"ark:{STAGES}/post.mpfe.txt", out, tmp_path / "den")
    run("sum-accs", tmp_path / "twice", out, STAGES / "num.acc")
    once, twice = (load(path, read_accumulators).statistics for path in (STAGES / "num.acc", tmp_path / "twice"))
    assert np.linalg.norm(twice.gaussians - 2 * once.gaussians) < 1e-4 * np.linalg.norm(once.gaussians)

    kaldis_way = "--tau=20", "--weight-tau=10", "--d-rule=kaldi-mmi", "--weight-update=kaldi"
    run("update", *kaldis_way, MODEL, out, tmp_path / "den", tmp_path / "mdl")
    assert model_distance(tmp_path / "mdl", STAGES / "ebw_tau20_wtau10.txt.mdl", MODEL) < 1e-3
    assert "number of pdfs 152\n" in run("info", MODEL).out


def test_faults_in_a_pipeline(run, demo, tmp_path):
    out = f"ark:{tmp_path}/out"
    assert (
        "expects 39 features per frame, but got 13"
        in run("loglikes", MODEL, "scp:data/train/feats.scp", out, status=1).err
    )
    error = run(
        "lattice-to-post", MODEL, "ark:exp/tri1_ali/ali.2.gz", f"ark:{STAGES}/lat.compact.ark", out, status=1
    ).err
    assert "3 of 3 utterances" in error
    assert "expected" in run("sum-accs", tmp_path / "out", STAGES / "num.acc", MODEL, status=1).err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("form", ["b", "t"])
def test_kaldi_reads_every_table_that_we_write(demo, kaldi, tmp_path, form):
    def through(program, read, write, name, **options):
        write(f"ark,scp,{form}:{tmp_path}/ours,{tmp_path}/scp", read(STAGES / name), **options)
        for rspecifier in (f"ark:{tmp_path}/ours", f"scp:{tmp_path}/scp"):
            kaldi(f"{program} {rspecifier} ark:{tmp_path}/theirs")
        return list(zip(read(tmp_path / "theirs"), read(STAGES / name), strict=True))

    for (key, a), (same, b) in through("copy-feats", kd.read_features, kd.write_features, "feats.ark"):
        assert (key, a.tolist()) == (same, b.tolist())
    for (_, a), (_, b) in through("copy-int-vector", kd.read_alignments, kd.write_alignments, "ali.ark"):
        assert np.array_equal(a, b)
    for (_, a), (_, b) in through("copy-post", kd.read_posteriors, kd.write_posteriors, "post.smbr.ark"):
        assert np.array_equal(a.weights, b.weights)
    for compact in (True, False):
        for (_, a), (_, b) in through(
            "lattice-copy", kd.read_lattices, kd.write_lattices, "lat.compact.ark", compact=compact
        ):
            assert kd.frame_posteriors(a).weights == pytest.approx(kd.frame_posteriors(b).weights, abs=1e-5)
    assert kaldi(f"{US} info {MODEL}") == kaldi(f"gmm-info {MODEL}")


def test_check_reports_without_writing(run, copy):
    before = sorted(copy.root.rglob("*"))
    assert "use 640 utterances, and skip 0" in run("check", *copy.train).out
    rewrite("exp/tri1_ali/ali.1.gz", read_alignment, write_alignment, lambda entries: dict(list(entries.items())[70:]))
    printed = run("check", *copy.train, status=1)
    assert printed.out.count("have no alignment for it") == 70
    assert "70 of 640" in printed.err
    assert sorted(copy.root.rglob("*")) == before


def test_copy_steps_gives_the_scripts_in_egs_and_overwrites_nothing(run, tmp_path):
    copied = [Path(line) for line in run("copy-steps", tmp_path / "local").out.splitlines()]
    assert {p.name: p.read_text() for p in copied} == {p.name: p.read_text() for p in (ROOT / "egs/steps").iterdir()}
    assert all(os.access(path, os.X_OK) for path in copied)
    copied[0].write_text("Kaldi's own")
    assert "exists already" in run("copy-steps", tmp_path / "local", status=1).err
