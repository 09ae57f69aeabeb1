"""Turns the n-grams of an ARPA file into G."""

import math
from collections.abc import Mapping

import numpy as np

from kaldi_discrim.arrays import ints
from kaldi_discrim.errors import FormatError
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.lm.back_off import BackOffModel

BEGIN, END, BACK_OFF = "<s>", "</s>", "#0"

Ngram = tuple[str, ...]
_Arc = tuple[int, int, int, int, float]  # source, target, input, output and cost


def back_off_model(
    ngrams: Mapping[Ngram, tuple[float, float]], words: Mapping[str, int]
) -> tuple[BackOffModel, list[str]]:
    """Makes G as utils/format_lm.sh does: a state for each history, with #0 on the input of its back-off arc.

    `ngrams` are from `read_arpa`. Those with a word that is not among `words` are left out; it returns such words too.
    """
    unknown = {word for ngram in ngrams for word in ngram} - words.keys() - {BEGIN, END}
    usable = {
        ngram: costs
        for ngram, costs in ngrams.items()
        if unknown.isdisjoint(ngram) and BEGIN not in ngram[1:] and END not in ngram[:-1] and ngram != (BEGIN,)
    }
    longest = max(map(len, ngrams), default=0) - 1
    histories = [(), *(ngram[:-1] for ngram in usable)]
    if longest > 0 and (BEGIN,) in ngrams:  # <s> always needs a state, as no arc enters it to carry its back-off cost
        histories.append((BEGIN,))
    state_of = {history: state for state, history in enumerate(dict.fromkeys(histories))}
    if len(state_of) > 1 and BACK_OFF not in words:
        raise FormatError(f"it backs off, and words.txt has no {BACK_OFF} to mark that with")

    def enter(history: Ngram) -> tuple[int, float]:
        """Returns a history's state and the cost of backing off to it. A history that nothing continues has none."""
        cost = 0.0
        while history not in state_of:
            if len(history) <= longest and history in ngrams:
                cost += ngrams[history][1]
            history = history[1:]
        return state_of[history], cost

    arcs: list[_Arc] = []
    final = [math.inf] * len(state_of)
    for ngram, (cost, _) in usable.items():
        source, word = state_of[ngram[:-1]], ngram[-1]
        if word == END:
            final[source] = cost
        else:
            target, entering = enter(ngram)
            arcs.append((source, target, words[word], words[word], cost + entering))
    for history, source in state_of.items():
        if history:
            target, entering = enter(history[1:])
            arcs.append((source, target, words[BACK_OFF], 0, ngrams.get(history, (0, 0))[1] + entering))
    if min(final) == math.inf:
        raise FormatError(f"it gives {END} no probability, so no sentence could end")
    return BackOffModel(_fst(enter((BEGIN,))[0], arcs, final)), sorted(unknown)


def _fst(start: int, arcs: list[_Arc], final: list[float]) -> Fst:
    """Makes an FST with its arcs sorted by input label, as Kaldi's programs want a G.fst."""
    rows = np.array(sorted(arcs, key=lambda arc: (arc[0], arc[2]))).reshape(-1, 5)
    with np.errstate(over="ignore"):
        weight, ends = rows[:, 4].astype(np.float32), np.array(final, np.float32)
    source, target, ilabel, olabel = map(ints, rows.T[:4])
    return Fst(start, source, target, ilabel, olabel, weight, ends).take(np.isfinite(weight))
