"""Cuts the lattices of one utterance into phone arcs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_discrim._kernels.phone_cutter import PhoneCutter
from kaldi_discrim.arrays import Ints, ints, offsets_of
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.lattice.graph import ArcGraph, Segments
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.model.transitions import TransitionModel

# A lattice is refused if cutting it copies more transition-ids than this many times its own size, or than the floor
# if that is more. A compact lattice from a decoder copies less than its own size.
MAX_GROWTH = 100
GROWTH_FLOOR = 20_000_000


@dataclass(frozen=True, eq=False)
class CutUtterance:
    num_frames: int
    segments: Segments
    graphs: list[ArcGraph]


class Cutter:
    """A self-loop straight after an exit from its state belongs to the phone just left, in either order of graph.

    The exception is a phone that can leave from its first state, where the loop may open a repeat of the phone. Only
    for such topologies is the order looked for.
    """

    def __init__(self, transitions: TransitionModel) -> None:
        self._transitions, self._phone = transitions, transitions.phone
        self._if_reordered = ints(np.where(transitions.is_exit, transitions.self_loop, -1))
        self._if_not = ints(np.where(transitions.is_exit & (transitions.source == 0), 0, self._if_reordered))
        self._order_matters = not np.array_equal(self._if_reordered, self._if_not)

    def _after_exit(self, lattices: Sequence[Lattice]) -> Ints:
        """In a reordered graph, a self-loop always follows a transition out of its own state."""
        for lattice in lattices if self._order_matters else ():
            ids = lattice.transition_ids.clip(0, self._transitions.num_ids)
            opens_state = self._transitions.is_self_loop[ids] & (self._transitions.self_loop[np.roll(ids, 1)] != ids)
            opens_state[lattice.offsets[lattice.offsets < len(ids)]] = False  # what comes before an arc is not known
            if opens_state.any():
                return self._if_not
        return self._if_reordered

    def __call__(self, lattices: Sequence[Lattice], names: Sequence[str] = ("lattice",)) -> CutUtterance:
        """The graphs share one table of segments. `names` say what each lattice is, for errors."""
        size = sum(len(lattice.transition_ids) for lattice in lattices)
        budget = min(max(MAX_GROWTH * size, GROWTH_FLOOR), 2**30)
        kernel = PhoneCutter(self._after_exit(lattices), self._phone, size, budget)
        graphs, lengths = zip(*(_cut(kernel, *pair) for pair in zip(lattices, names, strict=True)), strict=True)
        for name, length in zip(names, lengths, strict=True):
            if length != lengths[0]:
                raise BadUtterance(f"its {names[0]} has {lengths[0]} frames, but its {name} has {length}")
        if lengths[0] == 0:
            raise BadUtterance(f"its {names[0]} has no transition-ids")

        start, offsets, transition_ids = kernel.segments()
        phone = self._phone.take(transition_ids.take(offsets[:-1]))
        phone[0] = 0
        return CutUtterance(lengths[0], Segments(phone, start, offsets, transition_ids), list(graphs))


def _cut(kernel: PhoneCutter, lattice: Lattice, name: str) -> tuple[ArcGraph, int]:
    if not np.isfinite(lattice.graph_cost).all():
        raise BadUtterance(f"its {name} has a cost that is not finite")
    try:
        source, target, segment, origin, num_nodes, num_frames = kernel.cut(
            lattice.useful_arcs(),
            lattice.source,
            lattice.target,
            lattice.offsets,
            lattice.transition_ids,
            lattice.num_states,
        )
    except ValueError as fault:
        raise BadUtterance(f"its {name} cannot be used: {fault}") from None
    # Origin -1 picks the zero at the end.
    word = np.concatenate((lattice.word, np.zeros(1, np.int32))).take(origin)
    cost = np.concatenate((lattice.graph_cost, np.zeros(1, np.float32))).take(origin)
    return ArcGraph(ints([0, num_nodes]), ints([0, len(source)]), source, target, segment, word, cost), num_frames


def join(utterances: Sequence[CutUtterance]) -> tuple[Segments, list[ArcGraph]]:
    """One table of segments for a batch, and one graph for each of the graphs that an utterance has."""
    first_frames = offsets_of([utterance.num_frames for utterance in utterances])
    first_segments = offsets_of([len(utterance.segments) for utterance in utterances])
    segments = Segments.join([utterance.segments for utterance in utterances], first_frames)
    kinds = zip(*(utterance.graphs for utterance in utterances), strict=True)
    return segments, [ArcGraph.join(parts, first_segments) for parts in kinds]
