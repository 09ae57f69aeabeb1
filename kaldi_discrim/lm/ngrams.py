"""A back-off n-gram model, as a trie of sorted arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaldi_discrim.arrays import Bools, Floats, Ints, ints

BEGIN, END, BACK_OFF = "<s>", "</s>", "#0"
MARKS = (BEGIN, END)  # the first two words of every model
BEGIN_ID, END_ID = range(2)

Keys = NDArray[np.int64]


def keys_of(history: np.ndarray, word: np.ndarray) -> Keys:
    """Packs the index of each n-gram's history and its last word into one number, which sorts as the pair does."""
    return history.astype(np.int64) << 32 | word


class Listing(NamedTuple):
    """N-grams of one order, spelled out and in any sequence, as in a section of an ARPA file."""

    words: Ints  # (n-grams, order)
    log_prob: Floats
    back_off: Floats


@dataclass(frozen=True, eq=False)
class Level:
    """The n-grams of one order, sorted by history and then by word. Logarithms are to base 10, as in ARPA files.

    A faulty file can leave two traces. An n-gram that it repeats is here each time, and the first is the one that is
    found and continued. A word or history that it uses but does not list has NaN for its `log_prob`.
    """

    keys: Keys
    log_prob: Floats  # of the last word, given the others
    back_off: Floats  # the log-weight of backing off from the n-gram as a history

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def history(self) -> Ints:
        """The index of each n-gram's history in the level below. That of a 1-gram is 0."""
        return ints(self.keys >> 32)

    @property
    def word(self) -> Ints:
        return self.keys.astype(np.int32)

    @property
    def listed(self) -> Bools:
        return np.logical_not(np.isnan(self.log_prob))

    def find(self, keys: Keys) -> Ints:
        """Returns the index of each key, or -1. A key whose history is -1 is never found."""
        if not len(self):
            return np.full(len(keys), -1, np.int32)
        index = np.searchsorted(self.keys, keys).clip(max=len(self) - 1)
        return ints(np.where(self.keys[index] == keys, index, -1))


@dataclass(frozen=True, eq=False)
class Ngrams:
    """A model in which every word has a 1-gram, and every n-gram's history is in the level below."""

    words: Sequence[str]  # by id, starting with MARKS
    levels: Sequence[Level]  # the 1-grams first
    warnings: Sequence[str] = ()  # each says what was amiss in the model's source, and what was done about it
    places: Ints | None = None  # where the highest order's n-grams were in their listing, if a history is unlisted

    @classmethod
    def of(cls, words: Sequence[str], listings: Sequence[Listing], warnings: Sequence[str] = ()) -> "Ngrams":
        """Sorts a listing of each order into a model."""
        levels: list[Level] = []
        prefixes = [np.zeros(len(listing.words), np.int32) for listing in listings]  # as indices in the latest level
        for n, listing in enumerate(listings):
            keys, *longer = (keys_of(at, each.words[:, n]) for at, each in zip(prefixes, listings[n:], strict=True))
            level, places = _sorted(keys, listing.log_prob, listing.back_off)
            for needed in longer if n else [np.arange(len(words), dtype=np.int64)]:
                level = _including(level, needed)
            levels.append(level)
            prefixes = [level.find(each) for each in longer]
        lacks_history = not all(level.listed.all() for level in levels[:-1])
        return cls(words, levels, warnings, places if lacks_history else None)

    @property
    def order(self) -> int:
        return len(self.levels)

    def find(self, ngrams: Ints) -> Ints:
        """Returns the index in its level of each row of word ids, or -1."""
        index = np.zeros(len(ngrams), np.int32)
        for level, word in zip(self.levels, ngrams.T, strict=False):
            index = level.find(keys_of(index, word))
        return index

    def spell(self, order: int, index: np.ndarray) -> Ints:
        """The inverse of `find`: returns a row of word ids for each index into the level of that order."""
        ngrams = np.empty((len(index), order), np.int32)
        for n in reversed(range(order)):
            keys = self.levels[n].keys[index]
            ngrams[:, n], index = keys.astype(np.int32), keys >> 32
        return ngrams


def _sorted(keys: Keys, log_prob: Floats, back_off: Floats) -> tuple[Level, Ints]:
    places = ints(np.argsort(keys, kind="stable"))
    return Level(keys[places], log_prob[places], back_off[places]), places


def _including(level: Level, keys: Keys) -> Level:
    """Adds those of `keys` that a level lacks, as n-grams that are not listed."""
    missing = np.unique(keys[level.find(keys) < 0])
    if not len(missing):
        return level
    at = np.searchsorted(level.keys, missing)
    return Level(
        np.insert(level.keys, at, missing), np.insert(level.log_prob, at, np.nan), np.insert(level.back_off, at, 0)
    )
