"""Composes a lattice with a back-off language model, backing off only for words that a state lacks."""

from libc.math cimport INFINITY
from libcpp.algorithm cimport lower_bound
from libcpp.map cimport map
from libcpp.vector cimport vector

import numpy as np

from vectors cimport to_ints


def compose(
    const int[::1] order,
    const int[::1] source,
    const int[::1] target,
    const int[::1] word,
    int num_states,
    const int[::1] lm_offsets,
    const int[::1] lm_word,
    const int[::1] lm_target,
    const double[::1] lm_cost,
    const double[::1] lm_final,
    int lm_start,
):
    """Splits a lattice's states by LM history, and finds each new arc's LM cost. Releases the GIL.

    Arcs that the LM forbids are dropped, so the result may have dead ends.

    Args:
        order: (useful arcs,), read. From `connect.connect_and_sort`, so the first leaves the start state.
        source, target: (arcs,), read. The states that each arc joins. A final weight is an arc to -1.
        word: (arcs,), read. 0 for none.
        num_states: Of the lattice.
        lm_offsets: (LM states + 1,), read. Where each LM state's arcs begin.
        lm_word, lm_target, lm_cost: (LM arcs,), read. Sorted by word within a state. Word 0 is the back-off arc.
        lm_final: (LM states,), read. The cost of ending there, or infinity.
        lm_start: The LM's start state.

    Returns:
        The number of new states, of which 0 is the start. Then four (new arcs,): the arc that each copies, its source
        and its target, int32; and its LM cost, float64.
    """
    cdef vector[map[int, int]] histories = vector[map[int, int]](num_states)  # LM state -> new state
    cdef vector[int] origin, new_source, new_target
    cdef vector[double] costs
    cdef Py_ssize_t i
    cdef int arc, state, following, count = 1
    cdef double cost
    histories[source[order[0]]][lm_start] = 0
    with nogil:
        for i in range(order.shape[0]):
            arc = order[i]
            for history in histories[source[arc]]:
                state, cost, following = history.first, 0, -1
                if word[arc] > 0:
                    cost += advance(&state, word[arc], lm_offsets, lm_word, lm_target, lm_cost, lm_final)
                if target[arc] < 0:
                    cost += advance(&state, -1, lm_offsets, lm_word, lm_target, lm_cost, lm_final)
                if cost == INFINITY:
                    continue
                if target[arc] >= 0:
                    if not histories[target[arc]].count(state):
                        histories[target[arc]][state] = count
                        count += 1
                    following = histories[target[arc]][state]
                origin.push_back(arc)
                new_source.push_back(history.second)
                new_target.push_back(following)
                costs.push_back(cost)
    return count, to_ints(origin), to_ints(new_source), to_ints(new_target), np.array(costs)


cdef inline double advance(
    int *state,
    int word,
    const int[::1] offsets,
    const int[::1] words,
    const int[::1] target,
    const double[::1] cost,
    const double[::1] final,
) noexcept nogil:
    """The cost of `word`, or of ending if it is -1. A state's arcs are sorted by word, so its back-off, 0, is first."""
    cdef double total = 0
    cdef Py_ssize_t _, first, end, arc
    for _ in range(final.shape[0]):
        first, end = offsets[state[0]], offsets[state[0] + 1]
        if word < 0 and final[state[0]] < INFINITY:
            return total + final[state[0]]
        arc = lower_bound(<int *>&words[0] + first, <int *>&words[0] + end, word) - &words[0]
        if arc < end and words[arc] == word:
            state[0] = target[arc]
            return total + cost[arc]
        if first == end or words[first] != 0:
            break
        total, state[0] = total + cost[first], target[first]
    return INFINITY
