"""Topological sorting and trimming."""

from libcpp.vector cimport vector

from vectors cimport to_ints

cdef enum:
    UNSEEN, OPEN, DEAD, USEFUL


def useful_arcs(
    const int[::1] source, const int[::1] target, const int[::1] offsets, int num_ids, int num_states, int start
):
    cdef Py_ssize_t arc
    cdef int state, following
    cdef vector[int] first = vector[int](num_states, -1), sibling = vector[int](source.shape[0])
    cdef vector[int] cursor, stack, finished, order
    cdef vector[char] status = vector[char](num_states, UNSEEN)
    cdef bint cyclic = False
    for arc in range(source.shape[0]):
        if not (0 <= source[arc] < num_states and -1 <= target[arc] < num_states):
            raise ValueError("an arc joins a state that it lacks")
        if not 0 <= offsets[arc] <= offsets[arc + 1] <= num_ids:
            raise ValueError("its offsets do not fit its transition-ids")
    for arc in range(source.shape[0] - 1, -1, -1):
        sibling[arc], first[source[arc]] = first[source[arc]], arc
    cursor = first

    # Depth first: a state is finished after all that follow it, so by then we know if it leads to the end.
    stack.push_back(start)
    status[start] = OPEN
    while not stack.empty() and not cyclic:
        state = stack.back()
        arc = cursor[state]
        if arc >= 0:
            cursor[state], following = sibling[arc], target[arc]
            if following >= 0 and status[following] == UNSEEN:
                status[following] = OPEN
                stack.push_back(following)
            elif following >= 0 and status[following] == OPEN:
                cyclic = True
            continue
        stack.pop_back()
        finished.push_back(state)
        status[state], arc = DEAD, first[state]
        while arc >= 0:
            if target[arc] < 0 or status[target[arc]] == USEFUL:
                status[state] = USEFUL
            arc = sibling[arc]

    while not finished.empty():
        arc = first[finished.back()]
        finished.pop_back()
        while arc >= 0:
            if target[arc] < 0 or status[target[arc]] == USEFUL:
                order.push_back(arc)
            arc = sibling[arc]
    return None if cyclic else to_ints(order)
