"""Operations on whole lattices, before they are phone-aligned."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from kaldi_discrim._kernels.forward_backward import viterbi
from kaldi_discrim.arrays import ints, offsets_of
from kaldi_discrim.lattice.arcs import forward_backward_of
from kaldi_discrim.lattice.lattice import FINAL, Lattice

# Labels that `mark_correct_paths` puts on final arcs, so that every path has exactly one of them.
CORRECT, INCORRECT = -1, -2


def prune(lattice: Lattice, beam: float, acwt: float) -> Lattice:
    """Keeps the arcs that lie on a path within `beam` of the best, by the lattice's own costs."""
    order, paths = forward_backward_of(lattice, acwt)
    source, target, score, end = paths.graph.source, paths.graph.target, paths.scores, paths.graph.num_nodes - 1
    before, _ = viterbi(source, target, ints([0]), end + 1, score)
    after, _ = viterbi(target[::-1].copy(), source[::-1].copy(), ints([end]), end + 1, score[::-1].copy())
    return lattice.take(order[before[source] + score + after[target] >= before[end] - beam - 1e-6])


def union(first: Lattice, second: Lattice) -> Lattice:
    """Returns a lattice with all the paths of both."""
    shift = first.num_states
    start = shift + second.num_states
    no_cost = np.zeros(2, np.float32)
    return Lattice(
        start + 1,
        start,
        ints(np.r_[first.source, second.source + shift, start, start]),
        ints(
            np.r_[
                first.target,
                np.where(second.target == FINAL, FINAL, second.target + shift),
                first.start,
                second.start + shift,
            ]
        ),
        ints(np.r_[first.word, second.word, 0, 0]),
        np.r_[first.graph_cost, second.graph_cost, no_cost],
        np.r_[first.acoustic_cost, second.acoustic_cost, no_cost],
        offsets_of(np.r_[np.diff(first.offsets), np.diff(second.offsets), 0, 0]),
        np.r_[first.transition_ids, second.transition_ids],
    )


def merge(first: Lattice, second: Lattice) -> Lattice:
    """Adds to `first` the paths of `second` whose word sequences it lacks."""
    marked = mark_correct_paths(second, first)
    novel = marked.take(ints(np.flatnonzero(marked.word != CORRECT)))
    return union(first, replace(novel, word=np.maximum(novel.word, 0)))


def mark_correct_paths(lattice: Lattice, standard: Lattice) -> Lattice:
    """Labels each path's final arc CORRECT if `standard` has its word sequence, and INCORRECT otherwise.

    A state is copied for each set of `standard`'s states that the words so far can lead to. Once that set is empty, a
    path continues through the original states.
    """
    words = _WordSets(standard)
    leaving = np.argsort(lattice.source, kind="stable")
    first = offsets_of(np.bincount(lattice.source, minlength=lattice.num_states))
    start = lattice.num_states
    waiting = [(lattice.start, words.start)]
    copies = {waiting[0]: start}
    added: list[tuple[int, int, int, int]] = []
    for state, matched in waiting:
        source = copies[state, matched]
        arcs = leaving[first[state] : first[state + 1]]
        for arc, target, word in zip(
            *(a.tolist() for a in (arcs, lattice.target[arcs], lattice.word[arcs])), strict=True
        ):
            following = words.after(matched, word)
            if target == FINAL:
                word = CORRECT if FINAL in following else INCORRECT
            elif following:
                if (target, following) not in copies:
                    copies[target, following] = start + len(copies)
                    waiting.append((target, following))
                target = copies[target, following]
            added.append((arc, source, target, word))

    origin, sources, targets, labels = ints(added).reshape(-1, 4).T
    return replace(
        lattice.take(ints(np.r_[np.arange(len(lattice.source)), origin])),
        num_states=start + len(copies),
        start=start,
        source=np.r_[lattice.source, sources],
        target=np.r_[lattice.target, targets],
        word=ints(np.r_[np.where(lattice.target == FINAL, INCORRECT, lattice.word), labels]),
    )


class _WordSets:
    """Determinizes a lattice's word sequences on demand. Each state is a set of the lattice's states."""

    def __init__(self, lattice: Lattice) -> None:
        self._targets = defaultdict(list)
        for source, word, target in np.column_stack((lattice.source, lattice.word, lattice.target)).tolist():
            self._targets[source, word].append(target)
        self.start = self._closure([lattice.start])

    def after(self, states: frozenset[int], word: int) -> frozenset[int]:
        if word == 0:
            return states
        return self._closure([target for state in states for target in self._targets.get((state, word), ())])

    def _closure(self, states: list[int]) -> frozenset[int]:
        for state in states:
            states += (target for target in self._targets.get((state, 0), ()) if target not in states)
        return frozenset(states)
