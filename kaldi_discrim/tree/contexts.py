"""Finds each frame's phone and its context in an alignment, to gather a tree's statistics or to change the tree."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Ints, ints
from kaldi_discrim.model.transitions import TransitionModel


@dataclass(frozen=True, eq=False)
class PhonesInContext:
    contexts: Ints  # a row for each phone that is spoken
    of_frame: Ints  # each frame's row

    @classmethod
    def of(cls, alignment: Ints, transitions: TransitionModel, width: int, centre: int) -> "PhonesInContext":
        """A phone ends with its exit transition, or in a reordered graph with the self-loops that follow that."""
        is_loop = transitions.is_self_loop[alignment]
        last_move = alignment[np.maximum.accumulate(np.where(is_loop, 0, np.arange(len(alignment))))]
        has_left = transitions.is_exit[last_move] & (transitions.state[last_move] == transitions.state[alignment])
        stays = is_loop[1:] & (transitions.state[alignment[1:]] == transitions.state[alignment[:-1]])
        begins = np.concatenate(([True], has_left[:-1] & ~stays))
        return cls(contexts_of(transitions.phone[alignment[begins]], width, centre), ints(np.cumsum(begins) - 1))


def contexts_of(phones: Ints, width: int, centre: int) -> Ints:
    """Returns a row for each phone, with its neighbours. Beyond the ends of the utterance they are 0."""
    padded = np.zeros(len(phones) + width - 1, np.int32)
    padded[centre : centre + len(phones)] = phones
    return padded[np.arange(len(phones))[:, None] + np.arange(width)]


def pdf_classes(transitions: TransitionModel) -> Ints:
    """Returns the pdf class of each transition-id."""
    states = (transitions.topology.of(phone)[state] for phone, state in transitions.states[:, :2].tolist())
    classes = ints([(state.forward_pdf_class, state.self_loop_pdf_class) for state in states])
    return classes[transitions.state, ints(transitions.is_self_loop)]
