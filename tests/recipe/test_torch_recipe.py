"""egs/librispeech/torch from end to end, with a tiny network and a minute of the demo's speech."""

import shutil
import sys
from importlib import import_module

import pytest

pytest.importorskip("torch", reason="needs PyTorch: pip install --group torch")

import torch

import kaldi_discrim as kd
from conftest import ROOT
from kaldi_discrim.recipe.demo import CORPUS

SMALL = {
    "network": {"DELAYS": (1,)},
    "cross_entropy": {"CHUNKS": 4, "RATE": 0.02},
    "sequence": {"SEARCH": {"lattice_beam": 2}},
    "run": {"WIDTH": 32, "EPOCHS": 20, "SEARCH": {"lattice_beam": 2}},
}


@pytest.fixture
def recipe(monkeypatch):
    monkeypatch.syspath_prepend(folder := ROOT / "egs/librispeech/torch")
    torch.set_num_threads(1)
    for module, constants in SMALL.items():
        for name, value in constants.items():
            monkeypatch.setattr(import_module(module), name, value)
    yield sys.modules["run"]
    for path in folder.glob("*.py"):
        del sys.modules[path.stem]


def test_it_makes_systems_that_have_learnt_the_training_speech(recipe, run, tmp_path, monkeypatch):
    corpus, system, data, out = (tmp_path / name for name in ("corpus", "system", "data", "out"))
    for speaker in ("train00", "train01"):
        shutil.copytree(CORPUS / "recordings/train" / speaker, corpus / speaker)
    kd.build(corpus, CORPUS / "lexicon.txt", system, num_threads=1)
    run("make-features", "--mfcc-config", system / "conf/mfcc.conf", corpus / "train00", data)
    printed = []
    for module in (recipe, sys.modules["speech"]):  # a new process for each command would take longer than the rest
        monkeypatch.setattr(module, "command", lambda *arguments: printed.append(run(*arguments).out))
    recipe.main(system, system / "graph", data, data, out)

    rows = [line.split("\t") for line in printed[-1].splitlines()]
    assert [row[0] for row in rows] == [f"{out}/{name}/test" for name in ("cross-entropy", "smbr", "exact-mpe", "gmm")]
    assert all(float(row[2].strip("%WER ")) < 30 for row in rows)
    assert len({path.read_bytes() for path in out.glob("*/system/final.network")}) == 3
    line = run("transcribe", out / "exact-mpe/system", data).out.splitlines()[-1]
    assert float(line.split()[1]) < 30
