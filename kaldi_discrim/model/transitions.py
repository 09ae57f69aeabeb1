"""HMM topologies, and the meaning of Kaldi's transition-ids."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_discrim.arrays import Bools, Floats, Floats32, Ints, ints, offsets_of, row_of
from kaldi_discrim.model.reprs import brief_repr

NO_PDF = -1

# The weight that utils/mkgraph.sh gives to staying in or leaving a state.
SELF_LOOP_SCALE = 0.1


@dataclass(frozen=True)
class HmmState:
    forward_pdf_class: int
    self_loop_pdf_class: int
    transitions: tuple[tuple[int, float], ...]  # (next state, initial probability)


@brief_repr
@dataclass(frozen=True)
class Topology:
    """Prototype HMMs. Each starts in state 0 and ends in its last state, which emits nothing."""

    entries: tuple[tuple[HmmState, ...], ...]
    entry_of_phone: dict[int, int]

    def of(self, phone: int) -> tuple[HmmState, ...]:
        return self.entries[self.entry_of_phone[phone]]

    def has_states_of(self, other: "Topology") -> bool:
        """Whether each phone of `other` has the same states and transitions here. Their probabilities may differ."""

        def shape(entry: tuple[HmmState, ...]) -> list[tuple[int, ...]]:
            return [(s.forward_pdf_class, s.self_loop_pdf_class, *(to for to, _ in s.transitions)) for s in entry]

        phones = other.entry_of_phone
        return all(phone in self.entry_of_phone and shape(self.of(phone)) == shape(other.of(phone)) for phone in phones)

    @property
    def has_one_pdf_per_state(self) -> bool:
        return all(state.forward_pdf_class == state.self_loop_pdf_class for entry in self.entries for state in entry)

    @property
    def is_plain(self) -> bool:
        """Whether every state but the last of each HMM emits, with one pdf."""
        emits = (state.forward_pdf_class >= 0 for entry in self.entries for state in entry[:-1])
        return self.has_one_pdf_per_state and all(emits)


@brief_repr
@dataclass(frozen=True, eq=False)
class TransitionModel:
    """Kaldi's `TransitionModel`: the HMMs, and the meaning of each transition-id.

    Transition-ids count from 1, so an array by transition-id has shape (num_ids + 1,) and its element 0 is a
    placeholder.

    Attributes
    ----------
    topology : Topology
        The prototype HMM of each phone, as in lang/topo.
    states : ndarray of int32, shape (n_states, 4)
        A row for each transition-state: phone, HMM state, forward pdf and self-loop pdf.
    log_probs : ndarray of float32, shape (num_ids + 1,)
        The log-probability of each transition-id.

    Examples
    --------
    >>> phone_of_each_frame = model.transitions.phone[alignment]
    """

    topology: Topology
    states: Ints  # rows of (phone, HMM state, forward pdf, self-loop pdf)
    log_probs: Floats32

    @cached_property
    def _targets(self) -> list[list[int]]:
        rows = self.states[:, :2].tolist()
        return [[target for target, _ in self.topology.of(phone)[state].transitions] for phone, state in rows]

    @cached_property
    def first_id(self) -> Ints:
        """The transition-ids of state s are `first_id[s]` up to `first_id[s + 1]`."""
        return offsets_of([len(targets) for targets in self._targets]) + np.int32(1)

    @cached_property
    def num_ids(self) -> int:
        """The number of transition-ids."""
        return int(self.first_id[-1]) - 1

    @cached_property
    def num_pdfs(self) -> int:
        """The number of pdfs."""
        return int(self.states[:, 2:].max()) + 1

    @cached_property
    def state(self) -> Ints:
        """By transition-id: its row in `states`."""
        return ints(np.r_[0, row_of(self.first_id)])

    @cached_property
    def phone(self) -> Ints:
        """By transition-id: its phone."""
        return ints(np.r_[0, self.states[self.state[1:], 0]])

    @cached_property
    def source(self) -> Ints:
        """By transition-id: the HMM state that it leaves."""
        return self.states[self.state, 1]

    @cached_property
    def target(self) -> Ints:
        """By transition-id: the HMM state that it enters."""
        return ints([-1, *(target for targets in self._targets for target in targets)])

    @cached_property
    def is_self_loop(self) -> Bools:
        """By transition-id: whether it stays in its state."""
        return self.source == self.target

    @cached_property
    def is_exit(self) -> Bools:
        """By transition-id: whether it enters the final state of its phone's HMM."""
        phones, place = np.unique(self.phone[1:], return_inverse=True)
        last_states = ints([len(self.topology.of(phone)) - 1 for phone in phones.tolist()])
        return self.target == np.r_[0, last_states[place]]

    @cached_property
    def pdf(self) -> Ints:
        """By transition-id: the pdf that scores its frame."""
        return self.states[self.state, np.where(self.is_self_loop, 3, 2)]

    @cached_property
    def self_loop(self) -> Ints:
        """By transition-id: the self-loop of the state that it leaves, or 0 if that has none."""
        loops = np.flatnonzero(self.is_self_loop)
        of_state = np.zeros(len(self.states), np.int32)
        of_state[self.state[loops]] = loops
        return ints(np.r_[0, of_state[self.state[1:]]])

    @cached_property
    def pdf_rank(self) -> Ints:
        """Each pdf's place in an order that keeps the versions of one state of one phone together.

        Those compete for the same frames, so scoring them in turn finds the frames still in cache.
        """
        phone, pdfs = self.states[:, :1], self.states[:, 2:]
        root, family = np.arange(phone.max() + 1), np.zeros(self.num_pdfs, np.int64)
        for _ in range(3):  # phones that share pdfs, such as AH_B and AH_E, come to share a root
            family[:] = len(root)
            np.minimum.at(family, pdfs, root[phone])
            np.minimum.at(root, phone[:, 0], family[pdfs[:, 0]])
        hmm_state = np.zeros_like(family)
        hmm_state[pdfs] = self.states[:, 1:2]
        return ints(np.argsort(np.lexsort((hmm_state, family))))

    @cached_property
    def log_leave(self) -> Floats:
        """The log-probability of not taking the self-loop of the state that the transition leaves."""
        stay = np.where(self.self_loop > 0, np.exp(self.log_probs[self.self_loop].astype(np.float64)), 0)
        return np.log(np.maximum(1 - stay, 1e-10))

    @cached_property
    def log_choice(self) -> Floats:
        """The log-probability of the transition, given that its state is left."""
        return self.log_probs - self.log_leave

    @cached_property
    def graph_log_weight(self) -> Floats:
        """What the transition adds to a path in a decoding graph.

        Staying or leaving is weighted by SELF_LOOP_SCALE, and the choice of where to go is not.
        """
        log_probs = self.log_probs.astype(np.float64)
        return np.where(
            self.is_self_loop, SELF_LOOP_SCALE * log_probs, log_probs - (1 - SELF_LOOP_SCALE) * self.log_leave
        )
