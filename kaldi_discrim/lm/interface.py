"""The interface of a language model."""

from collections.abc import Iterable
from typing import Protocol

from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.lattice.lattice import Lattice


class LanguageModel(Protocol):
    """Words are the ids of words.txt. Costs are negative natural logs, and infinite for what the model forbids.

    `start`, `score` and `finish` define a model. `fst` and `rescore` apply the same costs in bulk.
    """

    @property
    def start(self) -> int:
        """The state at the beginning of a sentence."""

    def score(self, state: int, word: int) -> tuple[int, float]:
        """Returns the state after `word`, and the word's cost."""

    def finish(self, state: int) -> float:
        """Returns the cost of ending the sentence."""

    @property
    def fst(self) -> Fst:
        """The model as G, for a decoding graph."""

    def rescore(self, lattice: Lattice, scale: float = 1) -> Lattice:
        """Adds `scale` times the model's costs to a lattice's graph costs, and drops the paths that it forbids."""


def sentence_cost(model: LanguageModel, words: Iterable[int]) -> float:
    state, total = model.start, 0.0
    for word in words:
        state, cost = model.score(state, word)
        total += cost
    return total + model.finish(state)
