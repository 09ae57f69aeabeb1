"""Estimates an n-gram model with interpolated modified Kneser-Ney smoothing (Chen and Goodman, 1998)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, ints
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.lm.ngrams import BEGIN_ID, NEVER, Keys, Level, Ngrams, keys_of
from kaldi_discrim.lm.text import Text

FIXED_DISCOUNTS = (0.5, 1.0, 1.5)  # of counts of 1, 2, and 3 or more; those of KenLM's --discount_fallback


@dataclass(frozen=True, eq=False)
class _Counts:
    """The n-grams of one order that occur in a text."""

    keys: Keys
    count: Ints
    suffix: Ints  # the index, in the order below, of each n-gram without its first word


def estimate(sentences: Iterable[Iterable[str]], vocabulary: Iterable[str] | None, unknown: str, order: int) -> Ngrams:
    """Estimates a model of the words in `vocabulary`, or else in the sentences. Other words count as `unknown`."""
    return kneser_ney(Text.of(sentences).within(vocabulary, unknown), order)


def kneser_ney(text: Text, order: int) -> Ngrams:
    """Interpolates each order with the one below, and the 1-grams with a uniform distribution over the text's words.

    The model's order is lower than `order` if no sentence is that long. Its `warnings` say so, and say where the
    counts were too few to give discounts.
    """
    if not len(text.tokens):
        raise DiscrimError("there are no words to estimate a language model from")
    levels: list[Level] = []
    fixed = []
    prob = np.array([1 / (len(text.words) - 1)])  # <s> is never predicted
    for n, counts in enumerate(_adjusted(list(_count(text, order))), 1):
        if (discounts := _discounts(counts.count)) is None:
            fixed.append(f"{n}-grams")
        discount = np.array([0, *(discounts or FIXED_DISCOUNTS)])[counts.count.clip(max=3)]
        history = counts.keys >> 32
        total, freed = (np.bincount(history, each, len(prob)) for each in (counts.count, discount))
        back_off: Floats = np.divide(freed, total, out=np.ones(len(prob)), where=total > 0)
        prob = (counts.count - discount) / total[history] + back_off[history] * prob[counts.suffix]
        if levels:
            levels[-1] = replace(levels[-1], back_off=np.log10(back_off))
        levels.append(Level(counts.keys, np.log10(prob).clip(max=0), np.zeros(len(prob))))
    levels[0].log_prob[BEGIN_ID] = NEVER
    warnings = []
    if len(levels) < order:
        warnings.append(f"no sentence is long enough for a {len(levels) + 1}-gram, so the order is {len(levels)}")
    if fixed:
        warnings.append(f"it is too short or too regular to give discounts for {', '.join(fixed)}, so they are fixed")
    return Ngrams(text.words, levels, warnings)


def _count(text: Text, order: int) -> Iterator[_Counts]:
    """Counts each order in turn. Every word is among the 1-grams, whether it occurs or not."""
    tokens, size = text.tokens, len(text.words)
    yield _Counts(np.arange(size, dtype=np.int64), ints(text.counts), np.zeros(size, np.int32))
    ending = tokens  # the index of the latest order's n-gram that ends at each token, or -1
    for _ in range(1, order):
        at = ints(np.flatnonzero((ending[:-1] >= 0) & (tokens[1:] != BEGIN_ID)) + 1)
        if not len(at):
            return
        keys = keys_of(ending[at - 1], tokens[at])
        at = at[np.argsort(keys)]
        keys.sort()
        is_first = np.concatenate(([True], keys[1:] != keys[:-1]))
        keys, count = keys[is_first], ints(np.diff(np.flatnonzero(is_first), append=len(at)))
        yield _Counts(keys, count, ending[at[is_first]])
        ending = np.full_like(tokens, -1)
        ending[at] = np.cumsum(is_first, dtype=np.int32) - 1


def _adjusted(orders: list[_Counts]) -> Iterator[_Counts]:
    """Below the highest order, an n-gram counts once for each word that it follows, unless it starts a sentence."""
    for n, counts in enumerate(orders):
        count = counts.count
        if n + 1 < len(orders):
            predecessors = np.bincount(orders[n + 1].suffix, minlength=len(count))
            count = ints(np.where(predecessors > 0, predecessors, count))
        yield replace(counts, count=count if n else ints(np.where(counts.keys == BEGIN_ID, 0, count)))


def _discounts(count: Ints) -> tuple[float, ...] | None:
    """Estimates the discounts from how many n-grams have each count up to 4. Returns None if they would be unsound."""
    having = np.bincount(count.clip(max=5), minlength=6).tolist()
    if not all(having[1:4]):
        return None
    y = having[1] / (having[1] + 2 * having[2])
    discounts = tuple(k - (k + 1) * y * having[k + 1] / having[k] for k in (1, 2, 3))
    return discounts if min(discounts) > 1e-6 else None  # with none, a history could forbid all unseen words
