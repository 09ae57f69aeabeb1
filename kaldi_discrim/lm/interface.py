"""The interface of a language model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from kaldi_discrim._kernels.backoff import Automaton, compose
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.lattice.lattice import Lattice

_END = -1
_ANY_SIZE = (1 << 31) - 1


class Outgrown(BadUtterance):
    """Rescoring would give a lattice too many arcs."""


class LanguageModel(ABC):
    """Words are the ids of words.txt. Costs are negative natural logs, and infinite for what the model forbids.

    `start`, `score` and `finish` follow a sentence, on one thread. `rescore` applies the same costs in bulk, on any.
    """

    @abstractmethod
    def automaton(self) -> Automaton:
        """Returns a new view of the model for the kernel."""

    @cached_property
    def _follower(self) -> Automaton:
        return self.automaton()

    @property
    def start(self) -> int:
        """The state at the beginning of a sentence."""
        return self._follower.start

    def score(self, state: int, word: int) -> tuple[int, float]:
        """Returns the state after `word`, and the word's cost."""
        return self._follower.step(state, word)

    def finish(self, state: int) -> float:
        """Returns the cost of ending the sentence."""
        return self._follower.step(state, _END)[1]

    def rescore(self, lattice: Lattice, scale: float = 1, max_arcs: int = _ANY_SIZE) -> Lattice:
        """Adds `scale` times the model's costs to a lattice's graph costs, and drops the paths that it forbids."""
        arcs = lattice.connect_and_sort(), lattice.source, lattice.target, lattice.word
        if (composed := compose(*arcs, lattice.num_states, self.automaton(), max_arcs)) is None:
            raise Outgrown(f"its lattice grows beyond {max_arcs:,} arcs under the language model")
        num_states, origin, source, target, cost = composed
        copied = lattice.take(origin)
        graph_cost = (copied.graph_cost + scale * cost).astype(np.float32)
        return replace(copied, num_states=num_states, start=0, source=source, target=target, graph_cost=graph_cost)


def sentence_cost(model: LanguageModel, words: Iterable[int]) -> float:
    state, total = model.start, 0.0
    for word in words:
        state, cost = model.score(state, word)
        total += cost
    return total + model.finish(state)
