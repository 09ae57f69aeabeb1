"""A system with a second model, in `make-graph`, `decode`, `transcribe` and `adapt`."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.lattice.combination import Combiner
from kaldi_discrim.lattice.mbr import weighted
from kaldi_discrim.lattice.sentences import nbest
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.steps.train_ml import train_ml
from searching import contents
from systems import RATE, sentences
from tiny import DATA, displace

DECODE = "decode", "--num-threads=1", "--details=false", "--lmwt=14", "graph", "data/small", "exp/si/out"


@pytest.fixture(scope="module")
def other_tree(tiny_original, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tiny_original)
        directory = tmp_path_factory.mktemp("second") / "model"
        options = {"num_threads": 1, "num_leaves": 130, "totgauss": 140, "num_iters": 3}
        train_ml(*map(Path, DATA), Path("exp/ali"), directory, options, Console())
    return directory


@pytest.fixture
def second(tiny, other_tree):
    return ModelDirectory(shutil.copytree(other_tree, Path("exp/si/second")))


def lattices(directory):
    return dict(kd.read_lattices(f"ark:gunzip -c {directory}/lat.*.gz |"))


def posteriors(lattice, *weights):
    return {tuple(words): posterior for words, posterior in nbest(weighted(lattice, *weights), 10_000)}


def test_each_sentence_gets_the_mean_of_its_posteriors_and_keeps_its_phones(second, run):
    run("make-graph", "data/lang", "exp/si", "graph")
    run(*DECODE, "--lmwt=40", "--word-ins-penalty=0.5", "--lattice-beam=3")
    ours, theirs, both = map(lattices, ("exp/si/out", "exp/si/out/second", "exp/si/out/combined"))
    assert list(both) == list(ours)
    for key, lattice in both.items():
        first, other = posteriors(ours[key], 40, 0.5), posteriors(theirs[key], 40, 0.5)
        expected = {words: (first.get(words, 0) + other.get(words, 0)) / 2 for words in first | other}
        assert posteriors(lattice, 40, 0.5) == pytest.approx(expected, abs=1e-3)

    transitions = kd.load_model("exp/si/final.mdl").transitions
    assert transitions.num_ids != second.transitions.num_ids
    ids = Combiner(transitions, second.transitions)(ours[key], theirs[key], 10, 0).transition_ids
    for name in ("phone", "is_exit", "is_self_loop"):
        first, other = getattr(transitions, name), getattr(second.transitions, name)
        assert np.array_equal(first[ids], np.r_[first[ours[key].transition_ids], other[theirs[key].transition_ids]])


def test_the_first_model_keeps_its_own_lattices_and_a_later_stage_combines_again(second, run):
    assert "second is not used" in run(*DECODE).err
    alone = contents("exp/si/out")
    run("make-graph", "data/lang", "exp/si", "graph")
    run(*DECODE)
    both = contents("exp/si/out")
    assert (both["lat.1.gz"], both["first/hyp.txt"]) == (alone["lat.1.gz"], alone["hyp.txt"])

    run(*DECODE, "--stage=1", "--lmwt=200", "--ctm=words.ctm")
    again = contents("exp/si/out")
    assert again["combined/lat.1.gz"] != both["combined/lat.1.gz"]
    words = [line.split()[4] for line in Path("words.ctm").read_text().splitlines()]
    assert words == [word for line in again["hyp.txt"].decode().splitlines() for word in line.split()[1:]]

    run(*DECODE, "--transform-dir=exp/ali")
    assert not [name for name in contents("exp/si/out") if name.startswith(("second", "first", "combined"))]


def test_a_second_graph_must_have_the_same_words_and_goes_with_its_model(second, run):
    run("make-graph", "data/lang", "exp/si", "graph")
    Path("graph/second/words.txt").write_text("<eps> 0\n")
    assert "has other words than" in run(*DECODE, status=1).err
    shutil.rmtree(second.directory)
    run("make-graph", "data/lang", "exp/si", "graph")
    assert not Path("graph/second").exists()


def test_transcribe_takes_words_from_both(own_system, other_tree):
    """The second model has had so little speech that it is often wrong, which leaves a word half of its confidence."""
    samples, _ = sentences()[0]
    alone = kd.load_system(own_system).transcribe(samples, RATE)
    shutil.copytree(other_tree, own_system / "second")
    kd.make_graph(own_system / "lang", own_system, own_system / "graph")
    both = kd.load_system(own_system).transcribe(samples, RATE, nbest=2)
    assert alone.text in dict(both.alternatives)
    assert dict(both.alternatives)[alone.text] <= 0.501
    assert min(word.confidence for word in both.words) <= 0.501 < min(word.confidence for word in alone.words)


def test_adapt_moves_both_models_and_keeps_both_graphs(second, run):
    displace("exp/si")
    displace("exp/si/second")
    for _ in range(2):  # a rerun keeps them
        run("adapt", "--num-threads=1", "data/small", "data/lang", "exp/si", "exp/new")
    assert Path("exp/new/graph/second/HCLG.fst").exists()
    for folder in ("", "second"):
        old, new = (kd.load_model(Path(each, folder, "final.mdl")).gmms for each in ("exp/si", "exp/new"))
        assert old.means.shape == new.means.shape
        assert not np.array_equal(old.means, new.means)
