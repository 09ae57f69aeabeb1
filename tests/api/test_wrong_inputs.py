"""The Python classes name unknown words and unsuitable features as the commands do, and print briefly."""

from importlib import import_module
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from kaldi_discrim.io.text import read_mapping

MODEL = "exp/tri1_ali"


@pytest.fixture
def utterance(copy):
    """The first utterance's log-likelihoods and transcript."""
    key, features = next(kd.model_features("data/train", MODEL))
    scores = kd.Scorer(kd.load_model(f"{MODEL}/final.mdl")).log_likelihoods(features)
    return scores, read_mapping(Path("data/train/text"))[key]


def test_the_aligner_refuses_another_case_and_can_still_be_used(utterance, caplog):
    (scores, text), aligner = utterance, kd.Aligner("data/lang", MODEL, retry_beam=1000)
    with pytest.raises(kd.DiscrimError, match="letter case") as refusal:
        aligner(scores, text.lower())
    assert not isinstance(refusal.value, kd.BadUtterance)
    assert np.array_equal(aligner(scores, text), aligner(scores, f"<s> {text} </s>\n"))
    assert not caplog.text
    kd.Aligner("data/lang", MODEL, retry_beam=1000, max_unknown=1)(scores, text.lower())
    assert "letter case" in caplog.text


def test_new_words_stop_the_aligner_only_once_it_has_read_enough(utterance, caplog):
    (scores, text), aligner = utterance, kd.Aligner("data/lang", MODEL, retry_beam=1000)
    text = " ".join(["ELEVEN", "TWELVE", *text.split()[2:]])
    for _ in range(199 // len(text.split())):
        aligner(scores, text)
    assert 1 < len(caplog.records) < 8
    with pytest.raises(kd.DiscrimError, match="ELEVEN"):
        aligner(scores, text)


@pytest.mark.parametrize(("flags", "warnings"), [("", 0), ("--norm-means=false", 1), ("--norm-vars=true", 1)])
def test_the_scorer_warns_once_of_other_features(copy, caplog, flags, warnings):
    Path(MODEL, "cmvn_opts").write_text(flags)
    scorer = kd.Scorer(kd.load_model(f"{MODEL}/final.mdl"))
    for _, features in islice(kd.model_features("data/train", MODEL), 10):
        scorer.log_likelihoods(features)
    assert caplog.text.count("do not suit the model") == warnings


def test_the_dataset_checks_words_and_features(copy):
    pytest.importorskip("torch")
    kd_torch = import_module("kaldi_discrim.torch")
    loss = kd_torch.LatticeLoss(kd.load_transitions(f"{MODEL}/final.mdl"), "data/lang", criterion="mwe")
    Path(MODEL, "cmvn_opts").write_text("--norm-vars=true")
    with pytest.raises(kd.DiscrimError, match="cmvn_opts"):
        kd_torch.LatticeDataset("data/train", MODEL, "exp/tri1_denlats", loss, model_dir=MODEL)
    text = Path("data/train/text")
    text.write_text(text.read_text().lower())
    with pytest.raises(kd.DiscrimError, match="letter case"):
        kd_torch.LatticeDataset("data/train", MODEL, "exp/tri1_denlats", loss)


def test_reprs_are_short(utterance):
    (scores, text), model = utterance, kd.load_model(f"{MODEL}/final.mdl")
    _, lattice = next(iter(kd.read_lattices("ark:gunzip -c exp/tri1_denlats/lat.1.gz|")))
    value = kd.Objective(model.transitions)(lattice, kd.Aligner("data/lang", MODEL)(scores, text), scores)
    trained = kd.TrainedModel(model.transitions, model.gmms, history=kd.History([], dict.fromkeys(range(99), 1.0), 0))
    summary = kd.SearchSummary(1, 1, 0.0, {f"utt{n}": "a reason" for n in range(99)})
    views = kd.best_path(lattice), kd.phone_arcs(lattice, model.transitions), kd.Scorer(model).zeros()
    for each in (model, trained, summary, lattice, value, *views):
        assert len(repr(each)) < 480
        assert "\n" not in repr(each)
    assert "means=<310 x 39 float64>" in repr(model)
