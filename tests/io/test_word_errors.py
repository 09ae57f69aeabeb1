"""Word errors are split into insertions, deletions and substitutions as Kaldi splits them, at any length."""

import random

import pytest

from kaldi_discrim.scoring.wer import WordErrors


def counts(reference, hypothesis):
    found = WordErrors.count([reference], [hypothesis])
    return {"ins": found.insertions[0], "del": found.deletions[0], "sub": found.substitutions[0]}


@pytest.mark.parametrize(("longest", "trials"), [(8, 2000), (500, 60)])
def test_counts_are_those_of_kaldis_own_routine(longest, trials):
    kaldialign, generator = pytest.importorskip("kaldialign"), random.Random(0)
    for _ in range(trials):
        words = range(generator.choice((2, 5, 1000)))
        reference = generator.choices(words, k=generator.randint(1, longest))
        hypothesis = list(reference)
        for _ in range(generator.randrange(8)):  # whole runs of words change, which takes a path off the diagonal
            at, lost, gained = (generator.randint(0, most) for most in (len(hypothesis), longest // 3, longest // 3))
            hypothesis[at : at + lost] = generator.choices(words, k=gained)
        expected = kaldialign.edit_distance(reference, hypothesis)
        assert counts(reference, hypothesis) == {kind: expected[kind] for kind in ("ins", "del", "sub")}


def test_either_side_may_be_empty():
    assert counts([], ["a", "b"]) == {"ins": 2, "del": 0, "sub": 0}
    assert counts(["a"] * 200, []) == {"ins": 0, "del": 200, "sub": 0}
    assert counts([], []) == {"ins": 0, "del": 0, "sub": 0}


def test_ten_hours_in_one_utterance():
    reference = list(range(100_000))
    hypothesis = ["new"] * 150 + [word if word % 1000 else "wrong" for word in reference[:-200]]
    assert counts(reference, hypothesis) == {"ins": 150, "del": 200, "sub": 100}
