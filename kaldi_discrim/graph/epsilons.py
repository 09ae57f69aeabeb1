"""Removes those arcs with no input whose removal cannot make a graph larger, so that the search has fewer to follow."""

from dataclasses import replace

import numpy as np

from kaldi_discrim.arrays import Bools, ints
from kaldi_discrim.lattice.fst import Fst


def remove_local_epsilons(fst: Fst) -> Fst:
    """The same paths with the same costs. The states that this cuts off remain, with no arcs."""
    while True:
        before = len(fst.source)
        fst = _merge_into_source(_merge_into_target(fst))
        if len(fst.source) == before:
            return fst


def _merge_into_target(fst: Fst) -> Fst:
    """Where an epsilon is the only way out of a state, the arcs into the state go on to the epsilon's target."""
    is_only_exit = np.bincount(fst.source, minlength=fst.num_states)[fst.source] == 1
    removed = _bare_epsilons(fst) & is_only_exit & np.isinf(fst.final[fst.source]) & (fst.source != fst.start)
    removed &= ~np.isin(fst.target, fst.source[removed])  # a chain of them goes one at a time
    becomes, cost = _redirection(fst, fst.source[removed], fst.target[removed], removed)
    return replace(fst, target=becomes[fst.target], weight=fst.weight + cost[fst.target]).take(~removed)


def _merge_into_source(fst: Fst) -> Fst:
    """Where an epsilon is the only way into a state, the arcs out of the state leave from the epsilon's source."""
    is_only_entry = np.bincount(fst.target, minlength=fst.num_states)[fst.target] == 1
    removed = _bare_epsilons(fst) & is_only_entry & np.isinf(fst.final[fst.target]) & (fst.target != fst.start)
    removed &= ~np.isin(fst.source, fst.target[removed])
    becomes, cost = _redirection(fst, fst.target[removed], fst.source[removed], removed)
    return replace(fst, source=becomes[fst.source], weight=fst.weight + cost[fst.source]).take(~removed)


def _bare_epsilons(fst: Fst) -> Bools:
    return (fst.ilabel == 0) & (fst.olabel == 0)


def _redirection(fst: Fst, old: np.ndarray, new: np.ndarray, removed: Bools) -> tuple[np.ndarray, np.ndarray]:
    """By state: the state that takes its place, and the cost of the removed arc between the two."""
    becomes, cost = ints(np.arange(fst.num_states)), np.zeros(fst.num_states, np.float32)
    becomes[old], cost[old] = new, fst.weight[removed]
    return becomes, cost
