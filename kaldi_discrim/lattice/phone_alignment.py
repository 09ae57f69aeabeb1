"""Phone-aligned lattices, in which each arc is one phone, as lattice-align-phones makes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kaldi_discrim._kernels.phone_aligner import PhoneAligner
from kaldi_discrim.arrays import Ints, ints
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.lattice.graph import ArcGraph, Segments
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.model.transitions import TransitionModel

# A lattice is refused if aligning it copies more transition-ids than this many times its own size, or than the floor
# if that is more. A compact lattice from a decoder copies less than its own size.
MAX_GROWTH = 100
GROWTH_FLOOR = 20_000_000
# Past these much lower limits, it is treated as a state-level lattice and cut in pieces (see `Segments`), if allowed.
_WHOLE_GROWTH = 20
_WHOLE_FLOOR = 200_000


@dataclass(frozen=True, eq=False)
class PhoneAligned:
    frame_offsets: Ints  # by utterance
    segments: Segments
    graphs: list[ArcGraph]


@dataclass(frozen=True, eq=False)
class UtteranceLattices:
    """An utterance's lattices, which will share their segments. Their keys name them in error messages."""

    lattices: Mapping[str, Lattice]
    length: int = -1  # the number of frames, if it is known
    witness: str = ""  # where that number comes from, for error messages

    def __post_init__(self) -> None:
        for lattice in self.lattices.values():
            lattice.check_arrays()

    def explain(self, index: int, reason: str | None, length: int, expected: int) -> BadUtterance:
        names = list(self.lattices)
        if reason or length == 0:
            return BadUtterance(f"its {names[index]} {reason or 'has no transition-ids'}")
        return BadUtterance(
            f"its {names[index]} has {length} frames, but {self.witness or f'its {names[0]}'} has {expected}"
        )


def align_phones_in_batch(
    transitions: TransitionModel, utterances: Sequence[UtteranceLattices], whole_phones: bool = False
) -> tuple[PhoneAligned, dict[int, BadUtterance]]:
    """Phone-aligns utterances into one batch. Also returns the errors of those left out, by their index.

    Every utterance must have the same number of lattices. With `whole_phones`, a state-level lattice is never cut in
    pieces, and is left out if it grows too large.
    """
    kernel = PhoneAligner(transitions.phone, len(utterances[0].lattices))
    for utterance in utterances:
        lattices = list(utterance.lattices.values())
        size = sum(len(lattice.transition_ids) for lattice in lattices)
        budget = min(max(MAX_GROWTH * size, GROWTH_FLOOR), 2**29)
        budgets = (budget, 0) if whole_phones else (min(max(_WHOLE_GROWTH * size, _WHOLE_FLOOR), budget), budget)
        kernel.add(lattices, _after_exit(transitions, lattices), utterance.length, *budgets)
    frame_offsets, (phone, start, offsets, ids, duration), graphs, faults = kernel.finish()
    segments = Segments(phone, start, offsets, ids, None if np.array_equal(duration, np.diff(offsets)) else duration)
    aligned = PhoneAligned(frame_offsets, segments, [ArcGraph(*graph) for graph in graphs])
    return aligned, {index: utterances[index].explain(*fault) for index, fault in faults.items()}


def align_phones(
    transitions: TransitionModel, lattices: Mapping[str, Lattice], whole_phones: bool = False
) -> PhoneAligned:
    """Phone-aligns one utterance's lattices, or raises `BadUtterance`."""
    aligned, faults = align_phones_in_batch(transitions, [UtteranceLattices(lattices)], whole_phones)
    if faults:
        raise faults[0]
    return aligned


def _after_exit(transitions: TransitionModel, lattices: list[Lattice]) -> Ints:
    if_reordered, if_not = _trailing_loops(transitions)
    if if_not is if_reordered:
        return if_reordered
    for lattice in lattices:
        # In a reordered graph, a self-loop always follows a transition out of its own state.
        ids = lattice.transition_ids.clip(0, transitions.num_ids)
        opens_state = transitions.is_self_loop[ids] & (transitions.self_loop[np.roll(ids, 1)] != ids)
        starts = lattice.offsets[(lattice.offsets >= 0) & (lattice.offsets < len(ids))]  # they are yet to be checked
        opens_state[starts] = False  # what comes before an arc is not known
        if opens_state.any():
            return if_not
    return if_reordered


@lru_cache(4)
def _trailing_loops(transitions: TransitionModel) -> tuple[Ints, Ints]:
    """Returns the self-loop that may follow each exit within its phone: if graphs are reordered, and if not.

    One table serves both, unless a phone can exit from its first state. Then the loop may instead start a repeat of the
    phone.
    """
    if_reordered = ints(np.where(transitions.is_exit, transitions.self_loop, -1))
    ambiguous = (if_reordered > 0) & (transitions.source == 0)
    return if_reordered, ints(np.where(ambiguous, 0, if_reordered)) if ambiguous.any() else if_reordered
