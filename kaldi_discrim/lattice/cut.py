"""Cuts lattices into phone arcs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kaldi_discrim._kernels.phone_cutter import PhoneCutter
from kaldi_discrim.arrays import Ints, ints
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.lattice.graph import ArcGraph, Segments
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.model.transitions import TransitionModel

# A lattice is refused if cutting it copies more transition-ids than this many times its own size, or than the floor
# if that is more. A compact lattice from a decoder copies less than its own size.
MAX_GROWTH = 100
GROWTH_FLOOR = 20_000_000


@dataclass(frozen=True, eq=False)
class Cut:
    frame_offsets: Ints  # by utterance
    segments: Segments
    graphs: list[ArcGraph]


class Cutter:
    """Builds one batch, in which each utterance has the same number of lattices. They all share their segments."""

    def __init__(self, transitions: TransitionModel, num_graphs: int = 1, expected_ids: int = 0) -> None:
        self._transitions = transitions
        self._kernel = PhoneCutter(transitions.phone, num_graphs, expected_ids)
        self._frame_offsets, self._length = [0], 0

    def cut(self, lattices: Mapping[str, Lattice]) -> int:
        """Returns the utterance's length. The keys say what each lattice is, for errors."""
        size = sum(len(lattice.transition_ids) for lattice in lattices.values())
        self._kernel.begin(self._after_exit(lattices), size, min(max(MAX_GROWTH * size, GROWTH_FLOOR), 2**29))
        for index, (name, lattice) in enumerate(lattices.items()):
            try:
                length = self._kernel.cut(index, lattice, lattice.useful_arcs(), self._frame_offsets[-1])
            except ValueError as fault:
                raise BadUtterance(f"its {name} cannot be used: {fault}") from None
            if length == 0:
                raise BadUtterance(f"its {name} has no transition-ids")
            if index and length != self._length:
                raise BadUtterance(f"its {next(iter(lattices))} has {self._length} frames, but its {name} has {length}")
            self._length = length
        return self._length

    def keep(self) -> None:
        """Adds the utterance that was just cut to the batch."""
        self._kernel.keep()
        self._frame_offsets.append(self._frame_offsets[-1] + self._length)

    def finish(self) -> Cut:
        segments, graphs = self._kernel.finish()
        return Cut(ints(self._frame_offsets), Segments(*segments), [ArcGraph(*graph) for graph in graphs])

    def _after_exit(self, lattices: Mapping[str, Lattice]) -> Ints:
        transitions = self._transitions
        if_reordered, if_not = _trailing_loops(transitions)
        for lattice in lattices.values() if if_not is not if_reordered else ():
            # In a reordered graph, a self-loop always follows a transition out of its own state.
            ids = lattice.transition_ids.clip(0, transitions.num_ids)
            opens_state = transitions.is_self_loop[ids] & (transitions.self_loop[np.roll(ids, 1)] != ids)
            opens_state[lattice.offsets[lattice.offsets < len(ids)]] = False  # what comes before an arc is not known
            if opens_state.any():
                return if_not
        return if_reordered


@lru_cache(4)
def _trailing_loops(transitions: TransitionModel) -> tuple[Ints, Ints]:
    """The self-loop that may follow each exit within its phone, if graphs are reordered and if they are not.

    One table serves both orders, unless a phone can leave from its first state. Then the loop may open a repeat.
    """
    if_reordered = ints(np.where(transitions.is_exit, transitions.self_loop, -1))
    ambiguous = (if_reordered > 0) & (transitions.source == 0)
    return if_reordered, ints(np.where(ambiguous, 0, if_reordered)) if ambiguous.any() else if_reordered


def cut_alone(transitions: TransitionModel, lattices: Mapping[str, Lattice]) -> Cut:
    """A batch of one utterance."""
    cutter = Cutter(transitions, len(lattices))
    cutter.cut(lattices)
    cutter.keep()
    return cutter.finish()
