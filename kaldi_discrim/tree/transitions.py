"""The transition model that a tree and a topology define."""

from collections import defaultdict
from itertools import product

import numpy as np

from kaldi_discrim.arrays import ints
from kaldi_discrim.model.transitions import NO_PDF, Topology, TransitionModel
from kaldi_discrim.model.tree import LEAF, NOWHERE, ContextDependency
from kaldi_discrim.tree.roots import num_pdf_classes


def transitions_of(context: ContextDependency, topology: Topology) -> TransitionModel:
    """Makes a transition-state for each pdf that each HMM state can have, with the topology's probabilities."""
    pdfs, rows, probabilities = _possible_pdfs(context, topology), [], [1.0]
    for phone in sorted(topology.entry_of_phone):
        for number, state in enumerate(topology.of(phone)):
            if state.forward_pdf_class == NO_PDF:
                continue
            forward, loop = (sorted(pdfs[phone, each]) for each in (state.forward_pdf_class, state.self_loop_pdf_class))
            is_plain = state.forward_pdf_class == state.self_loop_pdf_class
            for pair in zip(forward, forward, strict=True) if is_plain else product(forward, loop):
                rows.append((phone, number, *pair))
                probabilities += [probability for _, probability in state.transitions]
    return TransitionModel(topology, ints(rows), np.log(probabilities).astype(np.float32))


def _possible_pdfs(context: ContextDependency, topology: Topology) -> dict[tuple[int, int], set[int]]:
    """Returns the pdfs that each phone and pdf class has in any context."""
    tree, found = context.tree, defaultdict(set)
    keys, offsets, values, children, otherwise = (
        each.tolist() for each in (tree.key, tree.offsets, tree.values, tree.children, tree.otherwise)
    )
    states = [(phone, each) for phone in topology.entry_of_phone for each in range(num_pdf_classes(topology, phone))]
    waiting = [(0, states)]
    while waiting:
        node, states = waiting.pop()
        arcs = slice(offsets[node], offsets[node + 1])
        if keys[node] == LEAF:
            for state in states if otherwise[node] != NOWHERE else ():
                found[state].add(otherwise[node])
        elif keys[node] in (context.centre, context.width):
            child_of, reaching = dict(zip(values[arcs], children[arcs], strict=True)), defaultdict(list)
            for state in states:
                reaching[child_of.get(state[keys[node] == context.width], otherwise[node])].append(state)
            waiting += (branch for branch in reaching.items() if branch[0] != NOWHERE)
        else:
            waiting += ((child, states) for child in {*children[arcs], otherwise[node]} - {NOWHERE})
    return found
