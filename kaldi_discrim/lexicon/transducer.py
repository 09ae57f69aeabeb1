"""Builds L.fst, which reads phones and writes words, with the paths and costs of Kaldi's."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from kaldi_discrim.arrays import Floats, Ints, ints, offsets_of
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.lexicon.lexicon import SentenceSilence

_Arcs = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike, ArrayLike]  # source, target, input, output, cost


@dataclass(frozen=True, eq=False)
class Pronunciations:
    """A lexicon's entries as numbers. `phones` is a ragged array, with no empty row."""

    words: Ints
    phones: Ints
    offsets: Ints
    numbers: Floats

    def ending_with(self, symbols: Ints) -> "Pronunciations":
        """Appends a symbol to each pronunciation, but for those whose symbol is 0."""
        given = symbols > 0
        phones = np.insert(self.phones, self.offsets[1:][given], symbols[given])
        return replace(self, phones=phones, offsets=offsets_of(np.diff(self.offsets) + given))


def disambiguation_numbers(pronunciations: Sequence[str], *, prefixes: bool) -> Ints:
    """Numbers from 1 the copies of each pronunciation that is repeated, or is the start of another. Others get 0.

    There are no `prefixes` to look for once phones have their places marked, since only a last phone ends in _E or _S.
    """
    copies = Counter(pronunciations)
    used = {each: 0 for each, times in copies.items() if times > 1}
    if prefixes:
        used |= {each: 0 for each, following in pairwise(sorted(copies)) if following.startswith(f"{each} ")}
    numbers = np.zeros(len(pronunciations), np.int32)
    for row, each in enumerate(pronunciations):
        if each in used:
            numbers[row] = used[each] = used[each] + 1
    return numbers


def lexicon_fst(
    entries: Pronunciations,
    silence: float | SentenceSilence,
    silence_phone: int,
    silence_symbol: int = 0,
    passed_through: Sequence[tuple[int, int]] = (),
) -> Fst:
    """Returns the FST, with each state's arcs in the order of their output labels.

    `silence` is one probability for all words, or else each entry has its own. L_disambig.fst has a `silence_symbol` to
    tell optional silence from a word, and loops that pass a grammar's symbols through, as pairs of phone and word ids.
    """
    if isinstance(silence, SentenceSilence):
        arcs, finals = _with_silence_by_word(entries, silence, silence_phone, silence_symbol)
    elif silence:
        arcs, finals = _with_silence(entries, silence, silence_phone, silence_symbol)
    else:
        arcs, finals = _words_from(0, entries, first_state=1, exits={0: 0.0}), {0: 0.0}
    arcs += [(state, state, phone, word, 0) for state in finals for phone, word in passed_through]
    columns = zip(*(np.broadcast_arrays(*map(np.atleast_1d, group)) for group in arcs), strict=True)
    source, target, ilabel, olabel = (np.concatenate(next(columns), dtype=np.int32) for _ in range(4))
    weight = np.concatenate(next(columns), dtype=np.float32)
    del arcs, columns
    final = np.full(source.max() + 1, np.inf, np.float32)
    final[list(finals)] = list(finals.values())
    order = np.argsort(source.astype(np.int64) << 32 | olabel, kind="stable")
    return Fst(0, source, target, ilabel, olabel, weight, final).take(order)


def _with_silence(
    entries: Pronunciations, probability: float, phone: int, symbol: int
) -> tuple[list[_Arcs], dict[int, float]]:
    start, between_words, before_silence, after_silence = range(4)
    exits = {between_words: -np.log1p(-probability), before_silence: -np.log(probability)}
    arcs: list[_Arcs] = [(start, state, 0, 0, cost) for state, cost in exits.items()]
    if symbol:
        arcs += [(before_silence, after_silence, phone, 0, 0), (after_silence, between_words, symbol, 0, 0)]
    else:
        arcs += [(before_silence, between_words, phone, 0, 0)]
    return arcs + _words_from(between_words, entries, 4 if symbol else 3, exits), {between_words: 0.0}


def _words_from(hub: int, entries: Pronunciations, first_state: int, exits: dict[int, float]) -> list[_Arcs]:
    """Makes a chain for each entry. Its first arc has the word, and its last has a copy to each state of `exits`."""
    phones, first, last = entries.phones, entries.offsets[:-1], entries.offsets[1:] - 1
    inner = np.ones(len(phones), bool)
    inner[last] = False
    target = np.cumsum(inner, dtype=np.int32) + np.int32(first_state - 1)
    source, word, cost = np.roll(target, 1), np.zeros_like(phones), np.zeros(len(phones), np.float32)
    source[first], word[first], cost[first] = hub, entries.words, 0 - np.log(entries.numbers[:, 0])
    return [
        (source[inner], target[inner], phones[inner], word[inner], cost[inner]),
        *((source[last], state, phones[last], word[last], cost[last] + extra) for state, extra in exits.items()),
    ]


def _with_silence_by_word(
    entries: Pronunciations, sentence: SentenceSilence, phone: int, symbol: int
) -> tuple[list[_Arcs], dict[int, float]]:
    start, after_speech, after_silence, first_state = range(4)
    phones, first, last = entries.phones, entries.offsets[:-1], entries.offsets[1:] - 1
    numbers = np.where(np.isnan(entries.numbers), (1, sentence.at_start, 1, 1), entries.numbers)
    probability, silence, given_silence, given_speech = numbers.T
    state = ints(first_state + np.arange(len(phones)))  # after each phone
    later = np.delete(np.arange(len(phones), dtype=np.int32), first)
    arcs: list[_Arcs] = [
        (start, after_speech, symbol, 0, -np.log1p(-sentence.at_start)),
        (start, after_silence, phone, 0, -np.log(sentence.at_start)),
        (after_speech, state[first], phones[first], entries.words, -np.log(probability) - np.log(given_speech)),
        (after_silence, state[first], phones[first], entries.words, -np.log(probability) - np.log(given_silence)),
        (state[later - 1], state[later], phones[later], 0, 0),
        (state[last], after_speech, symbol, 0, -np.log1p(-silence)),
        (state[last], after_silence, phone, 0, -np.log(silence)),
    ]
    return arcs, {after_speech: -np.log(sentence.end_after_speech), after_silence: -np.log(sentence.end_after_silence)}
