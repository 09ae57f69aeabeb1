"""Estimates the probabilities of pronunciations, and of silence around them (Chen and colleagues, 2015)."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from kaldi_discrim.lexicon.lexicon import Lexicon, SentenceSilence

# A word as it was spoken: its spelling, and its phones with a space between them.
Spoken = tuple[str, str]

_PRONUNCIATION_SMOOTHING, _SILENCE_SMOOTHING = 1, 2  # counts that are added


def with_probabilities(lexicon: Lexicon, utterances: Iterable[tuple[Sequence[Spoken], Sequence[bool]]]) -> Lexicon:
    """Each utterance is its words, and whether there is silence before each of them and after the last."""
    entries = lexicon.entries
    row_of = {spoken: row for row, spoken in enumerate(zip(entries.words, entries.pronunciations, strict=True))}
    edge = len(entries.words)  # stands for the start of a sentence before a gap, and for its end after one
    gaps: list[tuple[int, int, bool]] = []
    for words, silences in utterances:
        rows = [edge, *(row_of[spoken] for spoken in words), edge]
        gaps += zip(rows[:-1], rows[1:], silences, strict=True)
    before, after, is_silent = np.array(gaps, np.int64).reshape(-1, 3).T

    def count(rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(rows, weights, minlength=edge + 1)

    usual = (is_silent.sum() + 1) / (len(is_silent) + 2)
    silence = (count(before, is_silent) + _SILENCE_SMOOTHING * usual) / (count(before) + _SILENCE_SMOOTHING)
    # How much more often a word follows silence, or speech, than the words before it would predict.
    corrections = [
        (count(after, seen) + _SILENCE_SMOOTHING) / (count(after, expected) + _SILENCE_SMOOTHING)
        for seen, expected in ((is_silent, silence[before]), (1 - is_silent, 1 - silence[before]))
    ]

    uses, word = count(before)[:edge] + _PRONUNCIATION_SMOOTHING, np.unique(entries.words, return_inverse=True)[1]
    np.maximum.at(most := np.zeros(edge), word, uses)  # a word's likeliest pronunciation costs nothing
    numbers = np.column_stack((uses / most[word], *(column[:edge] for column in (silence, *corrections))))
    edges = SentenceSilence(*(float(column[edge]) for column in (silence, *corrections)))
    return replace(lexicon, entries=replace(entries, numbers=numbers), sentence_silence=edges)
