"""A back-off language model in the form of G.fst: a state for each history, with a back-off arc."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldi_discrim._kernels.backoff import Automaton, BackOffArcs, CheapestArcs
from kaldi_discrim.arrays import Floats, Ints, ints, offsets_of
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.lm.interface import LanguageModel


@dataclass(frozen=True, eq=False)
class BackOffModel(LanguageModel):
    """An arc with no output word is its state's back-off, taken only for words that it lacks."""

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
        """The model as G, for a decoding graph."""
        weight, final = (costs.astype(np.float32, copy=False) for costs in (self.grammar.weight, self.grammar.final))
        return replace(self.grammar, weight=weight, final=final)

    def automaton(self) -> Automaton:
        return BackOffArcs(*self._arcs, self.grammar.start)

    @cached_property
    def _arcs(self) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        """Each state's offset; the arcs' words, targets and costs, sorted by word within a state; the final costs."""
        fst, offsets = self.grammar, offsets_of(np.bincount(self.grammar.source, minlength=self.grammar.num_states))
        fst = fst.take(np.lexsort((fst.weight, fst.olabel, fst.source)))
        return offsets, fst.olabel, fst.target, fst.weight.astype(np.float64), fst.final.astype(np.float64)


class CheapestPathModel(BackOffModel):
    """G as a decoding graph sees it: a sentence takes its cheapest path, which may back off where it need not."""

    def automaton(self) -> Automaton:
        return CheapestArcs(*self._arcs, self.grammar.start)
