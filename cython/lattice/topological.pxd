"""Checks a lattice's arcs, and puts the useful ones in topological order."""

from libcpp.vector cimport vector


cdef struct Arcs:
    int count, num_ids, num_states, start
    const int *source
    const int *target
    const int *offsets


cdef enum:
    UNSEEN, OPEN, DEAD, USEFUL


cdef inline const char *sort_arcs(const Arcs &arcs, vector[int] &order) except NULL nogil:
    """Sets `order` to the arcs on paths from the start to target -1. Returns what is wrong with the lattice, or ""."""
    if not 0 <= arcs.start < arcs.num_states:
        return "is empty"
    cdef vector[int] first = vector[int](arcs.num_states, -1), sibling = vector[int](arcs.count)
    cdef vector[char] status = vector[char](arcs.num_states, UNSEEN)
    cdef int arc, state, following
    for arc in range(arcs.count - 1, -1, -1):
        if not (0 <= arcs.source[arc] < arcs.num_states and -1 <= arcs.target[arc] < arcs.num_states):
            return "is malformed: an arc joins a state that it lacks"
        if not 0 <= arcs.offsets[arc] <= arcs.offsets[arc + 1] <= arcs.num_ids:
            return "is malformed: its offsets do not fit its transition-ids"
        sibling[arc], first[arcs.source[arc]] = first[arcs.source[arc]], arc

    # Depth first: a state is finished after all that follow it, so by then we know if it leads to the end.
    cdef vector[int] cursor = first, stack, finished
    stack.push_back(arcs.start)
    status[arcs.start] = OPEN
    while not stack.empty():
        state = stack.back()
        arc = cursor[state]
        if arc >= 0:
            cursor[state], following = sibling[arc], arcs.target[arc]
            if following >= 0 and status[following] == UNSEEN:
                status[following] = OPEN
                stack.push_back(following)
            elif following >= 0 and status[following] == OPEN:
                return "has a cycle"
            continue
        stack.pop_back()
        finished.push_back(state)
        status[state], arc = DEAD, first[state]
        while arc >= 0:
            if arcs.target[arc] < 0 or status[arcs.target[arc]] == USEFUL:
                status[state] = USEFUL
            arc = sibling[arc]

    order.clear()
    while not finished.empty():
        arc = first[finished.back()]
        finished.pop_back()
        while arc >= 0:
            if arcs.target[arc] < 0 or status[arcs.target[arc]] == USEFUL:
                order.push_back(arc)
            arc = sibling[arc]
    if order.empty():
        return "has no complete path"
    return ""
