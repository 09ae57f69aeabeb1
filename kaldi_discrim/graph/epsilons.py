"""Removes input-epsilon arcs where that cannot make the graph larger, so that the search has fewer to follow."""

from dataclasses import replace

import numpy as np

from kaldi_discrim.arrays import Bools, ints
from kaldi_discrim.lattice.fst import Fst


def remove_local_epsilons(fst: Fst) -> Fst:
    """Returns an FST with the same paths and costs, and fewer epsilons. Bypassed states remain, with no arcs."""
    while True:
        before = len(fst.source)
        fst = _merge_into_source(_merge_into_target(fst))
        if len(fst.source) == before:
            return fst


def _merge_into_target(fst: Fst) -> Fst:
    """Where an epsilon is the only way out of a state, redirects the state's incoming arcs to its target."""
    is_only_exit = np.bincount(fst.source, minlength=fst.num_states)[fst.source] == 1
    removed = _bare_epsilons(fst) & is_only_exit & np.isinf(fst.final[fst.source]) & (fst.source != fst.start)
    removed &= ~np.isin(fst.target, fst.source[removed])  # a chain of them goes one at a time
    becomes, cost = _redirection(fst, fst.source[removed], fst.target[removed], removed)
    return replace(fst, target=becomes[fst.target], weight=fst.weight + cost[fst.target]).take(~removed)


def _merge_into_source(fst: Fst) -> Fst:
    """Where an epsilon is the only way into a state, moves the state's outgoing arcs to the epsilon's source."""
    is_only_entry = np.bincount(fst.target, minlength=fst.num_states)[fst.target] == 1
    removed = _bare_epsilons(fst) & is_only_entry & np.isinf(fst.final[fst.target]) & (fst.target != fst.start)
    removed &= ~np.isin(fst.source, fst.target[removed])
    becomes, cost = _redirection(fst, fst.target[removed], fst.source[removed], removed)
    return replace(fst, source=becomes[fst.source], weight=fst.weight + cost[fst.source]).take(~removed)


def _bare_epsilons(fst: Fst) -> Bools:
    return (fst.ilabel == 0) & (fst.olabel == 0)


def _redirection(fst: Fst, old: np.ndarray, new: np.ndarray, removed: Bools) -> tuple[np.ndarray, np.ndarray]:
    """Returns, for each state, the state that replaces it and the cost of the removed arc between the two."""
    becomes, cost = ints(np.arange(fst.num_states)), np.zeros(fst.num_states, np.float32)
    becomes[old], cost[old] = new, fst.weight[removed]
    return becomes, cost
