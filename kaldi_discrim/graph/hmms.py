"""Turns a graph of phones in context into a graph of transition-ids.

That takes two steps, as in Kaldi. The HMMs go in without their self-loops, which would hinder determinization, and the
loops are added last.
"""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim._kernels.hmm_arcs import ENTRY, EXIT, Rewriter
from kaldi_discrim._kernels.hmm_states import HmmStates
from kaldi_discrim.arrays import Ints, ints, offsets_of
from kaldi_discrim.errors import FormatError
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.model.transitions import NO_PDF, SELF_LOOP_SCALE, HmmState, TransitionModel
from kaldi_discrim.model.tree import ContextDependency
from kaldi_discrim.options import Options, option


@dataclass(frozen=True, kw_only=True)
class TransitionOptions(Options):
    transition_scale: float = option(1.0, "the scale on the log-probability of where an HMM state leads", at_least=0)
    self_loop_scale: float = option(
        SELF_LOOP_SCALE, "the scale on the log-probability of staying in an HMM state or leaving it", at_least=0
    )


class Hmms:
    """A model's context-dependent HMMs. Threads may share it. Raises FormatError if the tree is not the model's."""

    def __init__(self, transitions: TransitionModel, tree: ContextDependency, options: TransitionOptions) -> None:
        if tree.tree.num_answers != transitions.num_pdfs:
            raise FormatError(f"the tree has {tree.tree.num_answers} pdfs, but the model has {transitions.num_pdfs}")
        self.transitions, self.tree = transitions, tree
        topology = transitions.topology

        # One table for each entry of the topology, after an entry that stands for no phone: a single step, of no state.
        entries = [(HmmState(NO_PDF, NO_PDF, ((1, 1.0),)), HmmState(NO_PDF, NO_PDF, ())), *topology.entries]
        self._entry_of_phone = np.zeros(max(topology.entry_of_phone) + 1, np.int32)
        self._entry_of_phone[list(topology.entry_of_phone)] = [1 + n for n in topology.entry_of_phone.values()]
        pdf_classes = np.full((len(entries), max(map(len, entries)), 2), NO_PDF, np.int32)
        for number, entry in enumerate(entries):
            pdf_classes[number, : len(entry)] = [(s.forward_pdf_class, s.self_loop_pdf_class) for s in entry]
        steps = [_steps(entry) for entry in entries]
        table = np.concatenate(steps)
        self._tables = (
            ints([1 + max(step[1] for step in each) for each in steps]).clip(0),
            offsets_of([len(each) for each in steps]),
            ints(table[:, :-1]),
            -options.transition_scale * np.log(table[:, -1]),
            -options.transition_scale * transitions.log_choice,
        )
        self._leave_cost = -options.self_loop_scale * transitions.log_leave
        self._loop_cost = (-options.self_loop_scale * transitions.log_probs).astype(np.float64)

        phone, state, forward_pdf, self_loop_pdf = transitions.states.T
        rows = np.column_stack((phone, state, self_loop_pdf, transitions.first_id[: len(phone)]))
        by_pdf = offsets_of(np.bincount(forward_pdf)), ints(rows[np.argsort(forward_pdf, kind="stable")])
        self._states = HmmStates(tree, pdf_classes[self._entry_of_phone], *by_pdf)

    def expand(self, fst: Fst, contexts: Ints) -> Fst:
        """Replaces each arc by the HMM of its row of `contexts`, without self-loops. Its output and weight go first.

        An arc whose context has no central phone stays as it is.
        """
        first_ids = self.first_ids(contexts)
        arcs = Rewriter(fst).expand(self._entry_of_phone.take(contexts[:, self.tree.centre]), first_ids, *self._tables)
        return Fst(fst.start, *arcs)

    def add_self_loops(self, fst: Fst) -> Fst:
        """Adds self-loops in Kaldi's "reordered" form, where a state's loop follows the transition that leaves it.

        So the loop goes on that transition's target. If other arcs into the target need another loop or none, it goes
        on a new state in between.
        """
        arcs = Rewriter(fst).add_self_loops(self.transitions.self_loop, self._leave_cost, self._loop_cost)
        return Fst(fst.start, *arcs)

    def first_ids(self, contexts: Ints) -> Ints:
        """Returns the first transition-id of each HMM state in each context, or 0 for a non-emitting state."""
        first_ids, failed = self._states.first_ids(ints(contexts))
        if failed < 0:
            return first_ids
        if (phone := int(contexts[failed, self.tree.centre])) not in self.transitions.topology.entry_of_phone:
            raise FormatError(f"the model has no HMM for phone {phone}")
        phones = " ".join(map(str, contexts[failed]))
        raise FormatError(f"the tree gives the phones {phones} a pdf that the model does not give them")


def with_transition_costs(fst: Fst, transitions: TransitionModel, options: TransitionOptions) -> Fst:
    """Adds each transition-id's cost to its arcs, in a graph that was made with both scales at 0."""
    if (highest := fst.ilabel.max(initial=0)) > transitions.num_ids:
        raise FormatError(
            f"the graph has transition-id {highest}, but the model has {transitions.num_ids}: it is from another tree"
        )
    leaving = options.self_loop_scale * transitions.log_leave + options.transition_scale * transitions.log_choice
    log_weight = np.where(transitions.is_self_loop, options.self_loop_scale * transitions.log_probs, leaving)
    log_weight[0] = 0  # epsilon
    return replace(fst, weight=(fst.weight - log_weight[fst.ilabel]).astype(np.float32))


def _steps(entry: tuple[HmmState, ...]) -> list[tuple[int, int, int, int, float]]:
    """Lists an HMM's transitions other than self-loops, as (begin, end, HMM state, index in that state, probability).

    The states that some transition enters are numbered from 0. The first state's transitions also begin at ENTRY.
    """
    moves = [
        (state, target, index, probability)
        for state, each in enumerate(entry)
        for index, (target, probability) in enumerate(each.transitions)
        if target != state
    ]
    entered = sorted({target for _, target, _, _ in moves} - {len(entry) - 1})
    number = {state: place for place, state in enumerate(entered)} | {len(entry) - 1: EXIT}
    first = [(ENTRY, number[target], 0, *rest) for state, target, *rest in moves if state == 0]
    later = [(number[state], number[target], state, *rest) for state, target, *rest in moves if state in number]
    return first + later  # type: ignore[return-value]
