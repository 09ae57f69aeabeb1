"""Replaces the costs of one language model in a lattice by those of another."""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import Ints, ints
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.lattice.determinize import in_topological_order
from kaldi_discrim.lattice.edit import prune
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lm.interface import LanguageModel, Outgrown

_MOST_ARCS, _MOST_GROWTH = 2_000_000, 20  # a lattice may grow to that many arcs, or else by that factor
_NARROWER_BEAMS = 12.0, 8.0, 6.0, 4.0, 2.0, 1.0, 0.0


@dataclass(frozen=True, eq=False)
class Rescorer:
    """Threads may share it."""

    old: LanguageModel
    new: LanguageModel
    new_ids: Ints | None = None  # for each of the lattices' words, or -1, if the new model has another words.txt

    def __call__(self, lattice: Lattice, beam: float, acwt: float) -> tuple[Lattice, float]:
        """Returns the rescored paths that are within `beam` of the new best, and the beam that was used.

        That is narrower only if the lattice had to be pruned by its old costs first, lest it grow too large.
        """
        numbers = np.arange(len(lattice.word) + 1, dtype=np.int32)
        outline = replace(lattice, offsets=numbers, transition_ids=numbers[:-1])  # its number is quicker to copy
        narrower = (each for each in _NARROWER_BEAMS if each < beam)
        while (rescored := self._swap(outline)) is None:
            if (beam := next(narrower, -1)) < 0:
                raise BadUtterance("its lattice is too large to rescore, however it is pruned")
            outline = prune(outline, beam, acwt)
        kept = in_topological_order(prune(rescored, beam, acwt))
        frames = lattice.take(kept.transition_ids)
        return replace(kept, offsets=frames.offsets, transition_ids=frames.transition_ids), beam

    def _swap(self, lattice: Lattice) -> Lattice | None:
        """Returns None if the lattice would grow too large."""
        max_arcs = max(_MOST_ARCS, _MOST_GROWTH * len(lattice.word))
        try:
            bare = _with_a_path(self.old.rescore(lattice, -1, max_arcs), "old")
            if self.new_ids is not None:
                bare = replace(bare, word=self.new_ids.take(bare.word, mode="clip"))
                bare = _with_a_path(bare.take(ints(np.flatnonzero(bare.word >= 0))), "new")
            return _with_a_path(self.new.rescore(bare, 1, max_arcs), "new")
        except Outgrown:
            return None


def _with_a_path(lattice: Lattice, model: str) -> Lattice:
    try:
        lattice.connect_and_sort()
    except BadUtterance:
        raise BadUtterance(f"the {model} language model allows none of the sentences in its lattice") from None
    return lattice
