"""Back-off language models, and rescoring with them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim._kernels.backoff import compose
from kaldi_discrim.arrays import Floats, Ints, ints, offsets_of
from kaldi_discrim.lattice.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Grammar:
    """An acceptor with a state's arcs sorted by word. An arc with word 0 is the state's back-off."""

    offsets: Ints
    word: Ints
    target: Ints
    cost: Floats
    final: Floats
    start: int

    @classmethod
    def of_arcs(cls, source: Ints, target: Ints, word: Ints, cost: Floats, final: Floats, start: int) -> "Grammar":
        order = np.lexsort((cost, word, source))
        offsets = offsets_of(np.bincount(source, minlength=len(final)))
        return cls(offsets, word[order], target[order], cost[order], final, start)

    @classmethod
    def unigram(cls, sentences: Iterable[Sequence[int]]) -> "Grammar":
        """The model with which steps/make_denlats.sh decodes: relative frequencies, counting each sentence's end."""
        counts = Counter(word for sentence in sentences for word in (*sentence, 0))
        total, ends = counts.total(), counts.pop(0)
        loops = np.zeros(len(counts), np.int32)
        cost = np.log(total / np.array(list(counts.values())))
        return cls.of_arcs(loops, loops, ints(list(counts)), cost, np.log([total / ends]), 0)

    def rescore(self, lattice: Lattice, scale: float = 1) -> Lattice:
        """Adds `scale` times this model's costs. Paths that it does not accept are dropped."""
        arcs = lattice.connect_and_sort(), lattice.source, lattice.target, lattice.word
        num_states, origin, source, target, cost = compose(
            *arcs, lattice.num_states, self.offsets, self.word, self.target, self.cost, self.final, self.start
        )
        copied = lattice.take(origin)
        graph_cost = (copied.graph_cost + scale * cost).astype(np.float32)
        return replace(copied, num_states=num_states, start=0, source=source, target=target, graph_cost=graph_cost)
