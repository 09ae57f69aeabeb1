"""A weighted transducer as flat arrays: a lexicon, a grammar, or a decoding graph."""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import Floats32, Ints, ints, offsets_of


@dataclass(frozen=True, eq=False)
class Fst:
    """An FST whose arcs may be in any order.

    Weights are costs, label 0 is epsilon, and a state that is not final has an infinite final cost.
    """

    start: int
    source: Ints
    target: Ints
    ilabel: Ints
    olabel: Ints
    weight: Floats32
    final: Floats32  # by state

    @property
    def num_states(self) -> int:
        return len(self.final)

    def take(self, arcs: np.ndarray) -> "Fst":
        """Returns the FST with only the arcs that a mask or an array of indices selects."""
        labels = self.ilabel[arcs], self.olabel[arcs]
        return Fst(self.start, self.source[arcs], self.target[arcs], *labels, self.weight[arcs], self.final)

    def with_arcs(self, source: np.ndarray, target: np.ndarray, ilabel: np.ndarray, weight: np.ndarray) -> "Fst":
        """Returns the FST with these arcs added. Their output labels are epsilon."""
        return replace(
            self,
            source=ints(np.concatenate((self.source, source))),
            target=ints(np.concatenate((self.target, target))),
            ilabel=ints(np.concatenate((self.ilabel, ilabel))),
            olabel=np.concatenate((self.olabel, np.zeros(len(source), np.int32))),
            weight=np.concatenate((self.weight, weight), dtype=np.float32),
        )

    def with_states(self, count: int) -> "Fst":
        """Returns the FST with `count` more states, none of them final."""
        return replace(self, final=np.concatenate((self.final, np.full(count, np.inf, np.float32))))

    def by_source(self) -> tuple["Fst", Ints]:
        """Returns the FST with its arcs stably sorted by source state, and the offset of each state's arcs."""
        is_sorted = bool(np.all(self.source[:-1] <= self.source[1:]))
        offsets = offsets_of(np.bincount(self.source, minlength=self.num_states))
        return self if is_sorted else self.take(np.argsort(self.source, kind="stable")), offsets
