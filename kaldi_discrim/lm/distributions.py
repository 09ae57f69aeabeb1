"""A back-off model in the form that mixing and pruning need: probabilities that sum to one for every history."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, ints
from kaldi_discrim.lm.ngrams import BEGIN_ID, END_ID, NEVER, Keys, Level, Ngrams, find_keys, keys_of

LEAST = 10**NEVER  # no probability or back-off weight is smaller
NOTHING = 1e-12  # what remains of 1 after a subtraction is rounding error, if it is less than this


@dataclass(frozen=True, eq=False)
class Order:
    """The n-grams of one order, sorted as in a `Level`. Each one's history and suffix are in the order below."""

    keys: Keys
    suffix: Ints  # the index of the n-gram without its first word; 0 for a 1-gram
    prob: Floats

    @property
    def history(self) -> Ints:
        return ints(self.keys >> 32)

    def sums(self, values: Floats, below: "Order") -> Floats:
        """Sums a value over the n-grams of each history."""
        return np.bincount(self.keys >> 32, values, len(below.keys)).astype(np.float64, copy=False)

    def spare(self, below: "Order") -> tuple[Floats, Floats]:
        """For each history, the probability of the words that it does not list: here, and in the order below."""
        here, there = (1 - self.sums(prob, below) for prob in (self.prob, below.prob[self.suffix]))
        return here.clip(min=NOTHING), there.clip(min=NOTHING)


@dataclass(frozen=True, eq=False)
class Distributions:
    """It has no back-off weights, since those follow from the probabilities."""

    words: Sequence[str]
    orders: Sequence[Order]

    @classmethod
    def of(cls, ngrams: Ngrams) -> "Distributions":
        """Divides each history's probabilities by their sum, which keeps their ratios.

        A repeated n-gram counts once, and one with <s> or </s> out of place is dropped. A missing history or suffix is
        added, with the probability that it had by backing off.
        """
        ngrams, suffixes = _with_suffixes(_sound(ngrams))
        first = ngrams.levels[0]
        raw = _powers(np.where(first.listed & (first.word != BEGIN_ID), first.log_prob, NEVER))
        orders = [Order(first.keys, suffixes[0], raw / raw.sum())]
        totals = np.array([raw.sum()])  # of each history of the latest order
        for lower, level, suffix in zip(ngrams.levels, ngrams.levels[1:], suffixes[1:], strict=False):
            order, below = Order(level.keys, suffix, _powers(level.log_prob)), orders[-1]
            back_off, history, backed_off = _powers(lower.back_off), order.history, raw[suffix]
            raw = np.where(level.listed, order.prob, back_off[history] * backed_off)
            unlisted = totals[below.suffix] - order.sums(backed_off, below)
            unlisted[unlisted < NOTHING * totals[below.suffix]] = 0
            totals = order.sums(raw, below) + back_off * unlisted
            orders.append(replace(order, prob=raw / totals[history]))
        return cls(ngrams.words, orders)

    def back_offs(self) -> Iterator[Floats]:
        """Yields the back-off weights of each order."""
        for below, order in pairwise(self.orders):
            yield np.divide(*order.spare(below))
        yield np.ones(len(self.orders[-1].keys))

    def ngrams(self) -> Ngrams:
        levels = [
            Level(order.keys, np.log10(order.prob.clip(LEAST, 1)), np.log10(back_off))
            for order, back_off in zip(self.orders, self.back_offs(), strict=True)
        ]
        levels[0].log_prob[BEGIN_ID] = NEVER
        return Ngrams(self.words, levels)


def suffixes_of(levels: Sequence[Keys]) -> list[Ints]:
    """Returns, for each order, the index of each n-gram's suffix in the order below, or -1."""
    suffixes = [np.zeros(len(levels[0]), np.int32), *(keys.astype(np.int32) for keys in levels[1:2])]
    for below, keys in pairwise(levels[1:]):
        suffixes.append(find_keys(below, keys_of(suffixes[-1][keys >> 32], keys.astype(np.int32))))
    return suffixes


def _powers(logs: np.ndarray) -> Floats:
    """Undoes the logarithms, within limits that keep their products finite and above 0."""
    powers: Floats = np.exp(logs.astype(np.float64, copy=False).clip(NEVER, 30) * np.log(10))
    return powers


def _sound(ngrams: Ngrams) -> Ngrams:
    """Drops repeated n-grams, and those that predict <s> or continue </s>."""
    masks = [np.diff(level.keys, prepend=-1) != 0 for level in ngrams.levels]
    for mask, below, level in zip(masks[1:], ngrams.levels, ngrams.levels[1:], strict=False):
        mask &= (level.word != BEGIN_ID) & (below.word != END_ID)[level.history]
    return ngrams if all(mask.all() for mask in masks) else ngrams.only(masks)


def _with_suffixes(ngrams: Ngrams) -> tuple[Ngrams, list[Ints]]:
    while True:
        suffixes = suffixes_of([level.keys for level in ngrams.levels])
        lacking = [ngrams.spell(order, np.flatnonzero(suffix < 0)) for order, suffix in enumerate(suffixes, 1)]
        if not any(map(len, lacking)):
            return ngrams, suffixes
        for rows in filter(len, lacking):
            ngrams = ngrams.including(rows[:, 1:])
