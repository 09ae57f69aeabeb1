"""A back-off language model in the form of G.fst: a state for each history, with a back-off arc."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldi_discrim._kernels.backoff import compose
from kaldi_discrim.arrays import Floats, Ints, ints, offsets_of
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.lattice.lattice import Lattice


@dataclass(frozen=True, eq=False)
class BackOffModel:
    """A `LanguageModel`. An arc with no output word is its state's back-off, taken only for words that it lacks."""

    grammar: Fst  # its costs may be in double precision

    @classmethod
    def unigram(cls, sentences: Iterable[Sequence[int]]) -> "BackOffModel":
        """Estimates a unigram as steps/make_denlats.sh does, by relative frequency, counting each sentence's end."""
        counts = Counter(word for sentence in sentences for word in (*sentence, 0))
        total, ends = counts.total(), counts.pop(0)
        words = ints(sorted(counts))
        costs = np.log(total / np.array([*(counts[word] for word in words.tolist()), ends]))
        loops = np.zeros_like(words)
        return cls(Fst(0, loops, loops, words, words, costs[:-1], costs[-1:]))

    @cached_property
    def fst(self) -> Fst:
        weight, final = (costs.astype(np.float32, copy=False) for costs in (self.grammar.weight, self.grammar.final))
        return replace(self.grammar, weight=weight, final=final)

    @property
    def start(self) -> int:
        return self.fst.start

    def score(self, state: int, word: int) -> tuple[int, float]:
        offsets, words, target, cost, _ = self._arcs
        for history, backing_off in self._histories(state):
            begin, end = offsets[history : history + 2]
            if (arc := begin + np.searchsorted(words[begin:end], word)) < end and words[arc] == word:
                return int(target[arc]), backing_off + float(cost[arc])
        return state, math.inf

    def finish(self, state: int) -> float:
        costs = (backing_off + float(self.fst.final[history]) for history, backing_off in self._histories(state))
        return next(filter(math.isfinite, costs), math.inf)

    def rescore(self, lattice: Lattice, scale: float = 1) -> Lattice:
        ours = (*self._arcs, self.start)
        num_states, origin, source, target, cost = compose(
            lattice.connect_and_sort(), lattice.source, lattice.target, lattice.word, lattice.num_states, *ours
        )
        copied = lattice.take(origin)
        graph_cost = (copied.graph_cost + scale * cost).astype(np.float32)
        return replace(copied, num_states=num_states, start=0, source=source, target=target, graph_cost=graph_cost)

    def _histories(self, state: int) -> Iterator[tuple[int, float]]:
        """Yields a state and those that it backs off to, each with the cost of getting there."""
        offsets, words, target, cost, _ = self._arcs
        total = 0.0
        for _ in range(self.fst.num_states):  # a grammar's empty arcs may form a loop
            yield state, total
            if (first := offsets[state]) == offsets[state + 1] or words[first] != 0:
                return
            state, total = int(target[first]), total + float(cost[first])

    @cached_property
    def _arcs(self) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        """Each state's offset; the arcs' words, targets and costs, sorted by word within a state; the final costs."""
        fst, offsets = self.grammar, offsets_of(np.bincount(self.grammar.source, minlength=self.grammar.num_states))
        fst = fst.take(np.lexsort((fst.weight, fst.olabel, fst.source)))
        return offsets, fst.olabel, fst.target, fst.weight.astype(np.float64), fst.final.astype(np.float64)
