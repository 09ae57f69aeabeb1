"""Turns an n-gram model into G, as arpa2fst does."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Bools, Floats, Ints, ints
from kaldi_discrim.errors import FormatError
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.lm.back_off import BackOffModel
from kaldi_discrim.lm.ngrams import BACK_OFF, BEGIN, BEGIN_ID, END, END_ID, MARKS, Keys, Ngrams

_COST = -math.log(10)  # of a unit of log-probability
_MISPLACED, _ORPHANED = f"with {BEGIN} or {END} out of place are left out", "whose history is not listed are left out"
_REPEATED, _ABOVE_ONE = "that are repeated count each time", "with a log-probability above 0 are kept"

Warn = Callable[[str], object]


def back_off_model(
    ngrams: Ngrams, words: Mapping[str, int], warn: Warn = lambda _: None
) -> tuple[BackOffModel, list[str]]:
    """Makes G as utils/format_lm.sh does: a state for each history, with #0 on the input of its back-off arc.

    N-grams with a word that is not among `words` are left out; it returns such words too. `warn` hears of all else
    that is amiss. A repeated n-gram has an arc for each time, and its first back-off cost.
    """
    vocabulary = ngrams.words[len(MARKS) :]
    if reserved := sorted(word for word in vocabulary if word == BACK_OFF or words.get(word) == 0):
        raise FormatError(f"it has {reserved[0]} as a word, but that symbol is reserved. Remove its n-grams")
    labels = ints([0] * len(MARKS) + [words.get(word, -1) for word in vocabulary])
    kept, warnings = _usable(ngrams, labels >= 0)
    if not ngrams.levels[0].listed[BEGIN_ID]:
        if ngrams.order > 1:
            raise FormatError(f"it has no 1-gram {BEGIN}, so no sentence could begin. Add the line '-99 {BEGIN}'")
        warnings.append(f"it has no 1-gram {BEGIN}, which arpa2fst would need")
    for warning in (*ngrams.warnings, *warnings):
        warn(warning)
    if ngrams.order > 1 and BACK_OFF not in words:
        raise FormatError(f"it backs off, and words.txt has no {BACK_OFF} to mark that with")
    fst = _fst(ngrams, kept, labels, words.get(BACK_OFF, 0))
    return BackOffModel(fst), sorted(word for word in vocabulary if word not in words)


def _usable(ngrams: Ngrams, known: Bools) -> tuple[list[Bools], list[str]]:
    """Returns a mask for each order of the n-grams that arpa2fst keeps, and warnings. Unknown words get none."""
    kept = [np.ones(1, bool)]
    all_known, in_place, ended = kept[0], kept[0], ~kept[0]
    faults: dict[str, list[tuple[int, str]]] = defaultdict(list)  # a count and an example, for each order
    for order, level in enumerate(ngrams.levels, 1):
        history, word = level.history, level.word
        all_known = all_known[history] & known[word]
        in_place = in_place[history] & ~ended[history] & ((word != BEGIN_ID) | (order == 1))
        ended, wanted = word == END_ID, all_known & level.listed
        usable = wanted & in_place & kept[-1][history]
        if order == ngrams.order and ngrams.places is not None:
            usable = _with_implied_histories(ngrams, ngrams.places, usable, wanted & in_place)
        kept.append(usable)
        for fault, mask in (
            (_MISPLACED, wanted & ~in_place),
            (_ORPHANED, wanted & in_place & ~usable),
            (_REPEATED, _second_times(level.keys, usable)),
            (_ABOVE_ONE, usable & (_COST * level.log_prob < -1e-3)),
        ):
            if len(found := np.flatnonzero(mask)):
                example = " ".join(ngrams.words[each] for each in ngrams.spell(order, found[:1])[0])
                faults[fault].append((len(found), example))
    return kept[1:], [
        f"n-grams {fault}, as in arpa2fst. It has {sum(count for count, _ in found):,}, such as {found[0][1]!r}"
        for fault, found in faults.items()
    ]


def _second_times(keys: Keys, among: Bools) -> Bools:
    """Marks the second of each run of equal keys, `among` those that a mask selects."""
    again, second = np.diff(keys[among], prepend=-1) == 0, np.zeros_like(among)
    second[among] = again & ~np.roll(again, 1)
    return second


def _with_implied_histories(ngrams: Ngrams, places: Ints, usable: Bools, wanted: Bools) -> Bools:
    """At the highest order, arpa2fst also accepts a history with which an earlier n-gram of that order ends."""
    order, history = ngrams.order, ngrams.levels[-1].history
    implied_at = np.full(len(ngrams.levels[-2]) + 1, len(places))  # the last is for endings that are not in the model
    waiting, latest = np.flatnonzero(wanted & ~usable), np.flatnonzero(usable)
    usable = usable.copy()
    while len(waiting) and len(latest):
        np.minimum.at(implied_at, ngrams.find(ngrams.spell(order, latest)[:, 1:]), places[latest])
        accepted = implied_at[history[waiting]] < places[waiting]
        waiting, latest = waiting[~accepted], waiting[accepted]
        usable[latest] = True
    return usable


@dataclass(frozen=True)
class _States:
    """The states of G: 0 for the empty history, and one for each history that some n-gram continues."""

    ngrams: Ngrams
    numbers: list[Ints]  # by the history's length and its index; -1 if it has no state
    back_off: list[Floats]  # likewise, the cost of backing off from it
    count: int

    @classmethod
    def of(cls, ngrams: Ngrams, kept: list[Bools]) -> "_States":
        numbers, back_off, count = [ints([0])], [np.zeros(1)], 1
        for n, level in enumerate(ngrams.levels[:-1]):
            continued = np.zeros(len(level), bool)
            continued[ngrams.levels[n + 1].history[kept[n + 1]]] = True
            if n == 0:  # <s> always needs a state, as no arc enters it to carry its back-off cost
                continued[BEGIN_ID] = True
            numbers.append(ints(np.where(continued, count + np.cumsum(continued) - 1, -1)))
            back_off.append(np.where(kept[n], _COST * level.back_off, 0))
            count += int(continued.sum())
        return cls(ngrams, numbers, back_off, count)

    def enter(self, histories: Ints) -> tuple[Ints, Floats]:
        """Returns the state of each row of words, or of its longest ending with one, and the cost of backing off."""
        state, cost = np.full(len(histories), -1, np.int32), np.zeros(len(histories))
        for length in range(min(histories.shape[1], self.ngrams.order - 1), 0, -1):
            rows = np.flatnonzero(state < 0)
            index = self.ngrams.find(histories[rows, -length:])
            rows, index = rows[index >= 0], index[index >= 0]
            state[rows] = self.numbers[length][index]
            cost[rows] += np.where(state[rows] < 0, self.back_off[length][index], 0)
        return state.clip(min=0), cost


def _fst(ngrams: Ngrams, kept: list[Bools], labels: Ints, back_off_label: int) -> Fst:
    """Makes G with its arcs sorted by input label, as Kaldi's programs want it."""
    states = _States.of(ngrams, kept)
    final = np.full(states.count, np.inf)
    arcs: list[tuple[np.ndarray, ...]] = []  # source, target, input, output and cost
    for n, level in enumerate(ngrams.levels):
        source, word, cost = states.numbers[n][level.history], level.word, _COST * level.log_prob
        ends, index = kept[n] & (word == END_ID), np.flatnonzero(kept[n] & (word >= len(MARKS)))
        final[source[ends]] = cost[ends]
        target, entering = states.enter(ngrams.spell(n + 1, index))
        arcs.append((source[index], target, labels[word[index]], labels[word[index]], cost[index] + entering))
    for n in range(1, ngrams.order):
        index = np.flatnonzero(states.numbers[n] >= 0)
        target, entering = states.enter(ngrams.spell(n, index)[:, 1:])
        marks = np.full_like(target, back_off_label), np.zeros_like(target)
        arcs.append((states.numbers[n][index], target, *marks, states.back_off[n][index] + entering))
    if final.min() == np.inf:
        raise FormatError(f"it gives {END} no probability, so no sentence could end")
    source, target, ilabel, olabel, cost = map(np.concatenate, zip(*arcs, strict=True))
    with np.errstate(over="ignore"):
        weight, final_weight = cost.astype(np.float32), final.astype(np.float32)
    start, by_label = int(states.enter(ints([[BEGIN_ID]]))[0][0]), np.lexsort((ilabel, source))
    fst = Fst(start, source, target, ilabel, olabel, weight, final_weight)
    return fst.take(by_label[np.isfinite(weight[by_label])])
