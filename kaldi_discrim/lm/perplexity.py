"""Scores a text with an n-gram model."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Floats, in_blocks, ints
from kaldi_discrim.lm.ngrams import BEGIN_ID, END_ID, Ngrams
from kaldi_discrim.lm.text import Text

_WORDS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Fit:
    """How well a model suits a text."""

    perplexity: float  # over the known words and the ends of sentences
    words: int
    unknown: int  # how many of those words

    @classmethod
    def of(cls, ngrams: Ngrams, text: Text, unknown: str) -> "Fit":
        text = text.within(ngrams.words, unknown)
        scores, ends = log_probs(ngrams, text, unknown), int(text.counts[END_ID])
        words = len(text.tokens) - 2 * ends
        return cls(float(10 ** -scores.mean()), words, words + ends - len(scores))


def log_probs(ngrams: Ngrams, text: Text, unknown: str) -> Floats:
    """Scores each word but `unknown`, and each </s>. A word of the text that the model lacks gets minus infinity."""
    ids = {word: number for number, word in enumerate(ngrams.words)}
    tokens = ints([ids.get(word, -1) for word in text.words])[text.tokens]
    starts = np.flatnonzero(text.tokens == BEGIN_ID)
    scored = np.flatnonzero((text.tokens != BEGIN_ID) & (text.tokens != text.words.index(unknown)))
    scores = np.empty(len(scored))
    for block in in_blocks(len(scored), _WORDS_AT_ONCE):
        start = starts[np.searchsorted(starts, scored[block]) - 1]
        at = scored[block, None] + np.arange(1 - ngrams.order, 1)
        scores[block] = ngrams.log_probs(ints(np.where(at >= start[:, None], tokens[at.clip(min=0)], -1)))
    return scores
