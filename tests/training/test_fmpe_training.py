"""`train --fmpe` as its users run it, and beside Kaldi's scripts."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from conftest import ROOT
from helpers import best_path_errors, model_distance, progress, rewrite
from kaldi_discrim.cache import compile
from kaldi_discrim.cli.drop_in import command_line
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.output import Output
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.alignment import read_alignment, write_alignment
from kaldi_discrim.formats.fmpe import read_fmpe
from kaldi_discrim.formats.lattice import read_lattice, write_lattice
from kaldi_discrim.formats.matrix import write_array
from kaldi_discrim.io.files import digest, load
from kaldi_discrim.io.tables import write_table
from kaldi_discrim.io.text import read_mapping

FMPE = "train", "--fmpe=true", "--ubm-size=8", "--num-threads=1"


@pytest.fixture
def small(cases):
    """The demo, with every eighth utterance of its training data and of its test data."""
    kept = set()
    for data in (Path("data/train"), Path("data/test")):
        kept |= set(list(read_mapping(data / "feats.scp"))[::8])
        for name in ("feats.scp", "text", "utt2spk"):
            (data / name).write_text("".join(f"{k} {v}\n" for k, v in read_mapping(data / name).items() if k in kept))
        by_speaker = read_mapping(data / "spk2utt").items()
        lines = (" ".join([speaker, *(key for key in keys.split() if key in kept)]) for speaker, keys in by_speaker)
        (data / "spk2utt").write_text("\n".join(lines) + "\n")
    kinds = {"ali/ali": (read_alignment, write_alignment), "denlats/lat": (read_lattice, write_lattice)}
    for name, (read, write) in kinds.items():
        for path in Path().glob(f"exp/tri1_{name}.*.gz"):
            rewrite(path, read, write, lambda entries: {key: entries[key] for key in entries if key in kept})
    return cases


def distance(ours, theirs):
    first, second = (load(Path(path), read_fmpe).projection for path in (ours, theirs))
    return np.linalg.norm(first - second) / np.linalg.norm(second)


def result(directory, stem="final"):
    return [digest(Path(directory) / f"{stem}.{suffix}") for suffix in ("mdl", "fmpe")]


@pytest.mark.parametrize(
    ("script", "options"),
    [("train_mmi_fmmi.sh", "--boost 0.1 --ngselect 2"), ("train_mmi_fmmi_indirect.sh", "--acwt 0.08")],
)
def test_the_drop_ins_train_as_kaldis_scripts_do(recipe, small, kaldi, script, options):
    Path("ubm").mkdir()
    kaldi("gmm-global-copy exp/fmmi/final.fmpe ubm/final.dubm && cp data/lang/phones.txt ubm")
    arguments = f"--schedule 'fmmi mmi fmmi' {options} data/train data/lang exp/tri1_ali ubm exp/tri1_denlats"
    kaldi(f"steps/{script} {arguments} theirs")
    kaldi(f"{ROOT}/egs/steps/{script} --num-threads 1 {arguments} ours")
    assert distance("ours/1.fmpe", "theirs/1.fmpe") < 1e-3
    assert distance("ours/final.fmpe", "theirs/final.fmpe") < 1e-2
    assert model_distance("ours/final.mdl", "theirs/final.mdl", "ours/0.mdl") < 1e-2


def test_kaldi_decodes_with_the_transform_as_we_do(recipe, small, kaldi, run):
    run(*FMPE, "--schedule=features features", "--preset=kaldi-mmi", *small.train, "out")
    run("make-graph", "data/lang", "out", "graph")
    kaldi("steps/decode_fmmi.sh --nj 1 --skip-scoring true graph data/test out/theirs")
    errors = []
    for model in ("out/final.mdl", "out/0.mdl"):  # they differ only in their transforms
        run("decode", "--nj=1", f"--model={model}", "graph", "data/test", "out/ours")
        errors.append(best_path_errors("ark:gunzip -c out/ours/lat.1.gz |"))
    assert best_path_errors("ark:gunzip -c out/theirs/lat.1.gz |") == errors[0] != errors[1]


def test_the_commands_that_search_apply_the_transform(small, run):
    """Their results must be those of the same model on features that already have the offsets."""
    features = ModelDirectory(Path("exp/fmmi")).features(DataDirectory(Path("data/train")))
    shutil.copytree("data/train", "data/ready")
    write_table(
        "ark,scp:ready.ark,data/ready/feats.scp", {key: features(key) for key in features.data.features}, write_array
    )
    for name in ("plain", "ready"):
        shutil.copytree("exp/fmmi", name, ignore=shutil.ignore_patterns("*.fmpe"))
    Path("ready/cmvn_opts").write_text("--norm-means=false")
    Path("ready/delta_opts").write_text("--delta-order=0")
    run("make-graph", "data/lang", "exp/fmmi", "graph")
    found = []
    for data, model in (("data/train", "exp/fmmi"), ("data/ready", "ready"), ("data/train", "plain")):
        run("align", "--nj=1", data, "data/lang", model, f"{model}_ali")
        run("make-denlats", "--nj=1", data, "data/lang", model, f"{model}_lats")
        run("decode", "--nj=1", "graph", data, f"{model}/decode")
        found.append([digest(f"{model}{name}.1.gz") for name in ("_ali/ali", "_lats/lat", "/decode/lat")])
    assert found[0] == found[1]
    assert not set(found[0]) & set(found[2])


def test_four_directories_and_the_default_recipe(small, run):
    printed = run(*FMPE, "--fmpe-iters=2", "--num-iters=1", "--nj=2", *small.train[:3], "out").out
    assert printed.count("feature-space") == 2
    objectives = [row["objf"] for row in progress(Path("out"))]
    assert objectives[0] < objectives[1] < objectives[2]
    changed = [np.not_equal(result("out", n), result("out", n + 1)).tolist() for n in range(3)]
    assert changed == [[False, True], [False, True], [True, False]]
    assert f"which is {(best := printed.split('which is ')[1][0])}.fmpe" in printed
    assert result("out") == result("out", best)


def test_threads_and_jobs_give_the_same_result(small, run, monkeypatch):
    monkeypatch.setattr(compile, "BATCH_SIZE", 20_000)
    options = *FMPE, "--preset=kaldi-mpe", "--schedule=features", "--indirect-derivative=true", *small.train
    run(*options, "one")
    run(*options, "--num-threads=3", "--cache=false", "three")
    run(*options, f"--cmd={sys.executable} '{ROOT}/tests/runner.py'", "jobs")
    assert result("one") == result("three")
    assert distance("jobs/final.fmpe", "one/final.fmpe") < 1e-3


def test_a_run_that_dies_continues_to_the_same_result(small, run, monkeypatch):
    class Death(BaseException):
        pass

    fatal = ["0.fmpe", "1.twin", "2.fmpe", "objf.2.log", "final.fmpe"]  # it dies after writing each in turn

    def install(self, partial, name, install=Output._install):
        install(self, partial, name)
        if name == fatal[0]:
            del fatal[0]
            raise Death

    options = *FMPE, "--schedule=features model features", "--cross-validation=true", *small.train
    run(*options, "whole")
    with monkeypatch.context() as patched:
        patched.setattr(Output, "_install", install)
        while fatal:
            with pytest.raises(Death):
                run(*options, "out")
    run(*options, "out")
    assert (result("out"), result("out", 3)) == (result("whole"), result("whole", 3))
    assert digest("out/3.twin-fmpe") == digest("whole/3.twin-fmpe") != digest("whole/3.fmpe")


def test_a_rerun_mends_a_lost_transform_and_another_run_leaves_none_behind(small, run):
    options = "--preset=kaldi-mmi", "--num-iters=1", *small.train, "out"
    run(*FMPE, "--fmpe-iters=1", *options)
    before = result("out")
    os.remove("out/2.fmpe")
    assert "2.fmpe is missing" in run(*FMPE, "--fmpe-iters=1", *options).err
    assert result("out") == before
    assert "--fmpe was true" in run("train", *options, status=1).err
    run("train", "--stage=0", *options)
    assert not list(Path("out").glob("*fmpe"))


def test_mistakes_are_named(small, run):
    def error(*options):
        return run(*FMPE, *options, *small.train, "out", status=1).err

    assert "not mpe" in error("--schedule=fmmi mpe")
    assert "exp/final.dubm" in error("--ubm=exp")
    Path("ubm").write_text("<DiagGMM> <WEIGHTS> [ 1 ] <MEANS_INVVARS> [\n 0 0 ] <INV_VARS> [\n 1 1 ] </DiagGMM>")
    assert "ubm is for 2 features per frame" in error("--ubm=ubm")
    assert "--ubm has no effect without" in run("train", "--ubm=ubm", "--num-iters=0", *small.train, "plain").err
    for name in ("final.mdl", "final.fmpe"):
        shutil.copy(f"exp/fmmi/{name}", "exp/tri1_ali")
    assert "is a transform already" in error()
    assert not Path("out").exists()
    for arguments, message in (("--ngselect 3 a b c d e f", "must be 2"), ("--boost 0.1 a b c d e", "<dubm-dir>")):
        with pytest.raises(DiscrimError, match=message):
            command_line(["train_mmi_fmmi.sh", "--", *arguments.split()])
