"""Turns the n-grams of an ARPA file into G."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_discrim.arrays import ints
from kaldi_discrim.errors import FormatError
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.lm.back_off import BackOffModel

BEGIN, END, BACK_OFF = "<s>", "</s>", "#0"

Ngram = tuple[str, ...]
Costs = tuple[float, float]  # in nats: of an n-gram's last word, and of backing off from the n-gram as a history
_Arc = tuple[int, int, int, int, float]  # source, target, input, output and cost


@dataclass(frozen=True)
class Ngrams:
    """The contents of an ARPA file."""

    order: int
    entries: list[tuple[Ngram, Costs]]  # the lower orders first
    warnings: list[str]  # each says what is amiss in the file, and what was done about it

    @cached_property
    def vocabulary(self) -> set[str]:
        return {word for ngram, _ in self.entries for word in ngram} - {BEGIN, END}

    def usable(self, words: Mapping[str, int]) -> "Ngrams":
        """Returns the n-grams that arpa2fst keeps, with warnings. Those with a word not in `words` go without one."""
        if reserved := sorted(word for word in self.vocabulary if word == BACK_OFF or words.get(word) == 0):
            raise FormatError(f"it has {reserved[0]} as a word, but that symbol is reserved. Remove its n-grams")
        unknown, kept = self.vocabulary - words.keys(), []
        histories: set[Ngram] = {()}
        faults: dict[str, list[Ngram]] = defaultdict(list)
        for ngram, costs in self.entries:
            if not unknown.isdisjoint(ngram):
                continue
            if BEGIN in ngram[1:] or END in ngram[:-1]:
                faults[f"with {BEGIN} or {END} out of place are left out"].append(ngram)
            elif ngram[:-1] not in histories:
                faults["whose history is not listed are left out"].append(ngram)
            else:
                histories.add(ngram[1:] if len(ngram) == self.order else ngram)
                kept.append((ngram, costs))
        counts = Counter(ngram for ngram, _ in kept)
        faults["that are repeated count each time"] = [ngram for ngram, count in counts.items() if count > 1]
        faults["with a log-probability above 0 are kept"] = [ngram for ngram, (cost, _) in kept if cost < -1e-3]
        warnings = [
            f"n-grams {fault}, as in arpa2fst. It has {len(found):,}, such as {' '.join(found[0])!r}"
            for fault, found in faults.items()
            if found
        ]
        if (BEGIN,) not in counts:
            if self.order > 1:
                raise FormatError(f"it has no 1-gram {BEGIN}, so no sentence could begin. Add the line '-99 {BEGIN}'")
            warnings.append(f"it has no 1-gram {BEGIN}, which arpa2fst would need")
        return Ngrams(self.order, kept, self.warnings + warnings)


def back_off_model(
    ngrams: Ngrams, words: Mapping[str, int], warn: Callable[[str], object] = lambda _: None
) -> tuple[BackOffModel, list[str]]:
    """Makes G as utils/format_lm.sh does: a state for each history, with #0 on the input of its back-off arc.

    N-grams with a word that is not among `words` are left out; it returns such words too. `warn` hears of all else
    that is amiss. A repeated n-gram has an arc for each time, and its first back-off cost.
    """
    unknown, ngrams = sorted(ngrams.vocabulary - words.keys()), ngrams.usable(words)
    for warning in ngrams.warnings:
        warn(warning)
    back_off = {ngram: cost for ngram, (_, cost) in reversed(ngrams.entries) if len(ngram) < ngrams.order}
    histories = [(), *(ngram[:-1] for ngram, _ in ngrams.entries)]
    if ngrams.order > 1:  # <s> always needs a state, as no arc enters it to carry its back-off cost
        histories.append((BEGIN,))
    state_of = {history: state for state, history in enumerate(dict.fromkeys(histories))}
    if len(state_of) > 1 and BACK_OFF not in words:
        raise FormatError(f"it backs off, and words.txt has no {BACK_OFF} to mark that with")

    def enter(history: Ngram) -> tuple[int, float]:
        """Returns a history's state and the cost of backing off to it. A history that nothing continues has none."""
        cost = 0.0
        while history not in state_of:
            cost += back_off.get(history, 0)
            history = history[1:]
        return state_of[history], cost

    arcs: list[_Arc] = []
    final = [math.inf] * len(state_of)
    for ngram, (cost, _) in ngrams.entries:
        source, word = state_of[ngram[:-1]], ngram[-1]
        if word == END:
            final[source] = cost
        elif word != BEGIN:
            target, entering = enter(ngram)
            arcs.append((source, target, words[word], words[word], cost + entering))
    for history, source in state_of.items():
        if history:
            target, entering = enter(history[1:])
            arcs.append((source, target, words[BACK_OFF], 0, back_off.get(history, 0) + entering))
    if min(final) == math.inf:
        raise FormatError(f"it gives {END} no probability, so no sentence could end")
    return BackOffModel(_fst(enter((BEGIN,))[0], arcs, final)), unknown


def _fst(start: int, arcs: list[_Arc], final: list[float]) -> Fst:
    """Makes an FST with its arcs sorted by input label, as Kaldi's programs want a G.fst."""
    rows = np.array(sorted(arcs, key=lambda arc: (arc[0], arc[2]))).reshape(-1, 5)
    with np.errstate(over="ignore"):
        weight, ends = rows[:, 4].astype(np.float32), np.array(final, np.float32)
    source, target, ilabel, olabel = map(ints, rows.T[:4])
    return Fst(start, source, target, ilabel, olabel, weight, ends).take(np.isfinite(weight))
