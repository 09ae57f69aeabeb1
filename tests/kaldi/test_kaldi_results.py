"""Whole runs against the results that Kaldi's scripts gave."""

from pathlib import Path

import numpy as np
import pytest

from conftest import enter
from helpers import Compiled, logged, model_distance, progress, word_errors
from kaldi_discrim.criteria import CRITERIA
from kaldi_discrim.formats.lattice import read_lattice
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.update import RULES

RECIPES = {
    "mmi": ["--preset", "kaldi-mmi"],
    "bmmi": ["--preset", "kaldi-mmi", "--boost", "0.1"],
    "mpfe": ["--preset", "kaldi-mpe"],
    "smbr": ["--preset", "kaldi-smbr"],
}


def check_against_kaldi(run, system, recipe, out):
    theirs = system.kaldi / f"{system.model}_{recipe}"
    printed = run("train", *RECIPES[recipe], *system.train, out).out
    assert logged(printed) == pytest.approx(logged((theirs / "objf.txt").read_text()), abs=1e-4)
    assert np.array_equal(logged("".join((out / f"objf.{n}.log").read_text() for n in range(4))), logged(printed))
    for model in theirs.glob("*.mdl"):
        assert model_distance(out / model.name, model, out / "0.mdl") < 0.005


def kaldi_line(system, name):
    lines = dict(line.split(maxsplit=1) for line in (system.kaldi / "wer.txt").read_text().splitlines())
    return lines[name]


@pytest.mark.parametrize("recipe", RECIPES)
def test_presets_give_kaldis_models_objectives_and_errors(run, system, recipe, tmp_path):
    check_against_kaldi(run, system, recipe, tmp_path)
    (errors,) = word_errors(run("score", "--lmwt", "14", *system.test, tmp_path).out)
    assert errors == pytest.approx(word_errors(kaldi_line(system, f"{system.model}_{recipe}"))[0], abs=2)


@pytest.mark.parametrize("recipe", ["bmmi", "smbr"])
def test_presets_on_a_speaker_adapted_system(run, monkeypatch, recipe, tmp_path):
    system = enter("an4", monkeypatch, "tri3")
    check_against_kaldi(run, system, recipe, tmp_path)
    assert (tmp_path / "final.mat").read_bytes() == Path("exp/tri3_ali/final.mat").read_bytes()
    assert "speaker-adapted" in run("score", "data/train", "data/lang", "exp/tri3_denlats", tmp_path, status=1).err
    adapted = ["--lmwt=14", "--transform-dir=exp/tri3_ali", "data/train", "data/lang", "exp/tri3_denlats"]
    before, after = word_errors(run("score", *adapted, "exp/tri3_ali", tmp_path).out)
    assert after < before


def test_score_prints_compute_wers_line(run, system):
    printed = run("score", "--lmwt", "14", *system.test, f"exp/{system.model}_ali/final.mdl").out
    assert printed.strip() == kaldi_line(system, system.model)


def approximate_accuracies(system, lattices=None):
    lines = (system.kaldi / "approx_mpe_accuracy.txt").read_text().splitlines()
    expected = {key: (float(accuracy), int(phones)) for key, accuracy, phones in map(str.split, lines)}
    compiled, ours = Compiled(system.train, lattices, criterion="mpe"), {}
    for batch in compiled.batches:
        derivatives = compiled.derivatives(compiled.objective(batch).scored)
        ours |= zip(batch.keys, zip(derivatives.objective, derivatives.size, strict=True), strict=True)
    assert ours.keys() == expected.keys()
    return np.array([ours[key] for key in expected]), np.array(list(expected.values()))


def test_approximate_mpe_matches_a_separate_implementation(system):
    """That implementation read the output of lattice-align-phones, which keeps only the best of the paths that join
    the same two states by the same phone. We keep them all, so single utterances agree only where there are none."""
    ours, expected = approximate_accuracies(system)
    assert np.array_equal(ours[:, 1], expected[:, 1])
    assert ours[:, 0].sum() == pytest.approx(expected[:, 0].sum(), rel=2e-4)
    if system.root.name == "demo_corpus":
        assert ours == pytest.approx(expected, abs=1e-3)


def test_approximate_mpe_matches_it_on_the_lattices_that_it_read(system, kaldi, tmp_path):
    _, _, ali, lats = system.train
    kaldi(
        f"gunzip -c {lats}/lat.*.gz | "
        f"lattice-align-phones --replace-output-symbols=true {ali}/final.mdl ark:- ark:{tmp_path}/aligned"
    )
    ours, expected = approximate_accuracies(system, dict(read_archive(tmp_path / "aligned", read_lattice)))
    assert ours == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("criterion", [name for name in CRITERIA if name != "ml"])
def test_every_criterion_raises_its_objective(run, system, criterion, tmp_path):
    is_demo = system.root.name == "demo_corpus"
    run(
        "train",
        "--criterion",
        criterion,
        *([] if is_demo else ["--num-iters=3", "--held-out=0"]),
        *system.train,
        tmp_path,
    )
    objectives = [row["objf"] for row in progress(tmp_path)]
    assert objectives[-1] > objectives[0]
    if is_demo:
        assert word_errors(run("score", "--lmwt=14", *system.test, tmp_path).out)[0] <= 190


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_raises_the_mpe_objective(run, system, rule, tmp_path):
    run("train", "--preset=classic-mpe", "--num-iters=3", "--update", rule, *system.train, tmp_path)
    first, *later = (row["objf"] for row in progress(tmp_path))
    assert min(later) > first
