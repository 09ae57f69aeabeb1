"""The probabilities of pronunciations and of silence, against counts that can be checked by eye."""

import numpy as np
import pytest

from kaldi_discrim.lexicon.probabilities import with_probabilities
from kaldi_discrim.lexicon.reading import read_lexicon
from kaldi_discrim.recipe.pronunciations import spoken_words

A, SHORT_A, CAT = ("a", "EY"), ("a", "AH"), ("cat", "K AE T")


def test_against_the_formulas(tmp_path):
    (tmp_path / "lexicon.txt").write_text("a EY\na AH\ncat K AE T\ndog D AO G\n")
    utterances = [
        ([SHORT_A, CAT], [True, False, True]),
        ([SHORT_A, CAT], [True, False, False]),
        ([A, CAT, SHORT_A], [False, True, False, True]),
    ]
    lexicon = with_probabilities(read_lexicon(tmp_path / "lexicon.txt"), utterances)
    entries = lexicon.entries
    numbers = dict(zip(zip(entries.words, entries.pronunciations, strict=True), entries.numbers, strict=True))

    # Five of the ten gaps are silent. Each count of silence gets two more cases at that rate.
    after_a, after_short_a, after_cat, at_start = 2 / 3, 2 / 5, 2 / 5, 3 / 5
    expected_before_cat = 2 * after_short_a + after_a
    assert numbers[A][:2] == pytest.approx([2 / 4, after_a])
    assert numbers[SHORT_A][:2] == pytest.approx([1, after_short_a])
    assert numbers[CAT] == pytest.approx([1, after_cat, 3 / (2 + expected_before_cat), 4 / (5 - expected_before_cat)])
    assert numbers["dog", "D AO G"] == pytest.approx([1, 0.5, 1, 1])
    assert lexicon.sentence_silence.at_start == pytest.approx(at_start)
    assert lexicon.sentence_silence.end_after_silence == pytest.approx(4 / (2 + 2 * after_cat + after_short_a))
    assert lexicon.has_probabilities


def test_the_words_and_pauses_of_alignments_are_those_of_the_ctm(tiny, run):
    run("align", "--ctm", "data/small", "data/lang", "exp/si", "out")
    with open("out/phones.ctm") as file:
        phones = [line.split()[4] for line in file]
    found = []
    for words, silences in spoken_words(tiny / "data/small", tiny / "data/lang", tiny / "out"):
        for is_silent, (_, pronunciation) in zip(silences, [*words, ("", "")], strict=True):
            found += ["SIL"] * is_silent + pronunciation.split()
    assert found == [phone.split("_")[0] for phone in phones]
    assert np.count_nonzero(np.array(found) == "SIL") > 2
