"""A caller's mistake is an ArgumentError, which a loop that skips bad utterances does not hide."""

import inspect
import pickle
from dataclasses import replace

import numpy as np
import pytest

import kaldi_discrim as kd


@pytest.fixture
def utterance(demo):
    key, lattice = next(kd.read_lattices("ark:exp/tri1_denlats/lat.1.gz"))
    alignment = dict(kd.read_alignments("ark:exp/tri1_ali/ali.1.gz"))[key]
    features = next(value for name, value in kd.model_features("data/train", "exp/tri1_ali") if name == key)
    return kd.load_model("exp/tri1_ali/final.mdl"), lattice, alignment, features


@pytest.mark.parametrize("name", [name for name in kd.__all__ if inspect.isfunction(getattr(kd, name))])
def test_every_public_function_checks_its_arguments(name):
    function = getattr(kd, name)
    parameters = inspect.signature(function).parameters.values()
    count = sum({p.POSITIONAL_OR_KEYWORD: 1, p.VAR_POSITIONAL: 3}.get(p.kind, 0) for p in parameters)
    with pytest.raises(kd.ArgumentError, match="must be"):
        function(*[object()] * count)
    assert pickle.loads(pickle.dumps(function)) is function


def test_mistakes_are_named(utterance, tmp_path):
    model, lattice, alignment, features = utterance
    scorer, loss, out = kd.Scorer(model), kd.Loss(model.transitions), tmp_path / "out"
    scores, posterior, pair = scorer.log_likelihoods(features), kd.frame_posteriors(lattice), scorer.zeros()
    mistakes = [
        (r"not a Model: pass its \.transitions", lambda: kd.Loss(model)),
        (r"pass its \.transitions", lambda: kd.phone_arcs(lattice, model)),
        ("must be a Model, not a Gmms", lambda: kd.Scorer(model.gmms)),
        (r"model\.transitions must be", lambda: kd.save_model(out, kd.Model(model.gmms, model.transitions))),
        ("must be a Lattice, not a tuple", lambda: kd.best_path(("key", lattice))),
        ("acwt must be a finite number", lambda: kd.best_path(lattice, acwt="0.1")),
        ("frames by pdfs", lambda: loss(lattice, alignment, np.c_[scores, scores[:, 0]])),
        ("batch axis", lambda: loss(lattice, alignment, scores[None])),
        ("batch axis", lambda: loss(lattice, alignment[None], scores)),
        ("batch axis", lambda: scorer.log_likelihoods(features[None])),
        ("features must have shape", lambda: scorer.log_likelihoods(features[0])),
        ("features must be an array", lambda: scorer.log_likelihoods(None)),
        ("features per frame", lambda: scorer.rescore(lattice, features[:, 1:])),
        ("whole numbers", lambda: loss(lattice, alignment + 0.5)),
        ("words must be", lambda: loss(lattice, alignment, scores, ["YES"])),
        (r"pass its \.posterior", lambda: scorer.accumulate(features, loss(lattice, alignment), pair)),
        ("a pair of Statistics", lambda: scorer.accumulate(features, posterior, pair[0])),
        ("another model", lambda: kd.update_model(model, (pair[0][:5], pair[1][:5]))),
        ("tau must be a number", lambda: kd.update_model(model, pair, tau="400")),
        ("criterion must be a str", lambda: kd.train("a", "b", "c", "d", out, criterion=len)),
        ("True or False", lambda: kd.Loss(model.transitions, drop_frames="false")),
        ("weights, but", lambda: kd.draw(lattice, np.ones(1))),
        ("entries must be", lambda: kd.write_lattices(out, [lattice])),
        ("key must be a str", lambda: kd.write_features(out, {1: features})),
        ("must be a Lattice", lambda: kd.write_lattices(out, {"a": features})),
        ("must be a Posterior", lambda: kd.write_posteriors(out, {"a": features})),
        ("must have shape", lambda: kd.write_alignments(out, {"a": features})),
    ]
    for message, call in mistakes:
        with pytest.raises(kd.ArgumentError, match=message):
            call()
    assert issubclass(kd.ArgumentError, kd.DiscrimError)
    assert not issubclass(kd.ArgumentError, kd.BadUtterance)


def test_a_bad_utterance_is_still_one_and_other_types_of_number_still_work(utterance):
    model, lattice, alignment, features = utterance
    scorer, loss = kd.Scorer(model), kd.Loss(model.transitions, acwt=np.float32(0.1))
    scores, posterior = scorer.log_likelihoods(features.tolist()), kd.frame_posteriors(lattice, acwt=1)
    assert loss(lattice, alignment.astype(float).tolist(), scores.tolist()).size > 0
    scorer.accumulate(features, replace(posterior, weights=posterior.weights.astype(float)), list(scorer.zeros()))
    for call in (lambda: loss(lattice, alignment, scores[1:]), lambda: scorer.log_likelihoods(np.zeros((0, 0)))):
        with pytest.raises(kd.BadUtterance):
            call()
