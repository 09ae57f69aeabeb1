"""A back-off n-gram model, as a trie of sorted arrays."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaldi_discrim.arrays import Bools, Floats, Ints, in_blocks, ints

BEGIN, END, BACK_OFF = "<s>", "</s>", "#0"
MARKS = (BEGIN, END)  # the first two words of every model
BEGIN_ID, END_ID = range(2)

NEVER = -99.0  # the customary log-probability of <s>, and of whatever else cannot happen
_KEYS_AT_ONCE = 1 << 18

Keys = NDArray[np.int64]


def keys_of(history: np.ndarray, word: np.ndarray) -> Keys:
    """Packs the index of each n-gram's history and its last word into one number, which sorts as the pair does."""
    return history.astype(np.int64) << 32 | word


def find_keys(table: Keys, keys: Keys) -> Ints:
    """Returns the first index of each key in a sorted table, or -1."""
    found = np.full(len(keys), -1, np.int32)
    for block in in_blocks(len(keys) if len(table) else 0, _KEYS_AT_ONCE):
        rising = np.argsort(keys[block])  # each search then goes where the last one did, which is in the cache
        wanted = keys[block][rising]
        index = np.searchsorted(table, wanted).clip(max=len(table) - 1)
        found[block][rising] = np.where(table[index] == wanted, index, -1)
    return found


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
        return find_keys(self.keys, keys)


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
            level, prefixes = _including(level, longer if n else [np.arange(len(words), dtype=np.int64), *longer])
            levels.append(level)
            prefixes = prefixes if n else prefixes[1:]
        lacks_history = not all(level.listed.all() for level in levels[:-1])
        return cls(words, levels, warnings, places if lacks_history else None)

    @property
    def order(self) -> int:
        return len(self.levels)

    @property
    def size(self) -> int:
        """The number of n-grams of all orders."""
        return sum(map(len, self.levels))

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

    def log_probs(self, ngrams: Ints) -> Floats:
        """Scores the last word of each row, given the others. An id of -1 is a word that the model lacks."""
        result, backing_off = np.full(len(ngrams), -np.inf), np.zeros(len(ngrams))
        rows = np.arange(len(ngrams))
        for order in range(min(self.order, ngrams.shape[1]), 0, -1):
            level, history = self.levels[order - 1], self.find(ngrams[rows, -order:-1])
            index = level.find(keys_of(history, ngrams[rows, -1]))
            found = index >= 0
            found[found] = ~np.isnan(level.log_prob[index[found]])
            result[rows[found]] = backing_off[rows[found]] + level.log_prob[index[found]]
            if order > 1:
                backing_off[rows[history >= 0]] += self.levels[order - 2].back_off[history[history >= 0]]
            rows = rows[~found]
        return result

    def within(self, words: Container[str]) -> "Ngrams":
        """Leaves out the n-grams that have any other word but <s> and </s>. The rest keep their scores."""
        known = np.array([word in MARKS or word in words for word in self.words])
        return self if known.all() else self.only([known[level.word] for level in self.levels])

    def only(self, masks: Sequence[Bools]) -> "Ngrams":
        """Keeps the n-grams that each order's mask selects, if their history is kept, and their last word's 1-gram."""
        known = np.zeros(len(self.words), bool)
        known[self.levels[0].word[masks[0]]] = True
        ids, histories, levels = _renumbering(known), ints([0]), []
        for level, mask in zip(self.levels, masks, strict=True):
            history, word = histories[level.history], ids[level.word]
            kept = mask & (history >= 0) & (word >= 0)
            levels.append(Level(keys_of(history[kept], word[kept]), level.log_prob[kept], level.back_off[kept]))
            histories = _renumbering(kept)
        places = None if self.places is None else self.places[kept]
        return Ngrams(list(compress(self.words, known)), levels, self.warnings, places)

    def including(self, ngrams: Ints) -> "Ngrams":
        """Adds those rows of word ids that the model lacks, and their histories, as n-grams that are not listed."""
        levels, index = list(self.levels), np.zeros(len(ngrams), np.int32)
        for n, word in enumerate(ngrams.T):
            before = levels[n]
            levels[n], (index,) = _including(before, [keys_of(index, word)])
            if len(levels[n]) > len(before) and n + 1 < self.order:
                above = levels[n + 1]
                levels[n + 1] = replace(above, keys=keys_of(levels[n].find(before.keys)[above.history], above.word))
        return Ngrams(self.words, levels, self.warnings)


def _renumbering(kept: Bools) -> Ints:
    """Returns each item's index among those that are kept, or -1."""
    return ints(np.where(kept, np.cumsum(kept, dtype=np.int32) - 1, -1))


def _sorted(keys: Keys, log_prob: Floats, back_off: Floats) -> tuple[Level, Ints]:
    places = ints(np.argsort(keys, kind="stable"))
    return Level(keys[places], log_prob[places], back_off[places]), places


def _including(level: Level, wanted: Sequence[Keys]) -> tuple[Level, list[Ints]]:
    """Adds the keys that a level lacks, as n-grams that are not listed. Also returns the index of every wanted key."""
    found = [level.find(keys) for keys in wanted]
    if all(index.min(initial=0) == 0 for index in found):
        return level, found
    missing = np.unique(np.concatenate([keys[index < 0] for keys, index in zip(wanted, found, strict=True)]))
    at = np.searchsorted(level.keys, missing)
    level = Level(
        np.insert(level.keys, at, missing), np.insert(level.log_prob, at, np.nan), np.insert(level.back_off, at, 0)
    )
    return level, [level.find(keys) for keys in wanted]
