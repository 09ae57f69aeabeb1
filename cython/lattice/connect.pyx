"""Connects one lattice, as OpenFst calls dropping the arcs on no complete path, and sorts it topologically."""

from libcpp.vector cimport vector

from topological cimport Arcs, sort_arcs
from vectors cimport to_ints


def connect_and_sort(
    const int[::1] source, const int[::1] target, const int[::1] offsets, int num_ids, int num_states, int start
):
    """Finds the arcs on paths from `start` to target -1, in topological order. Holds the GIL.

    It checks the states and offsets, so the kernels that follow need not.

    Args:
        source, target: (arcs,), read. The states that each arc joins. A final weight is an arc to -1.
        offsets: (arcs + 1,), read. Where each arc's transition-ids begin.
        num_ids: The length of the lattice's array of transition-ids.
        num_states: Of the lattice.
        start: The start state.

    Returns:
        (useful arcs,) int32: the arcs' numbers.

    Raises:
        ValueError: If there is no complete path, a cycle can be reached, or an index is out of range. The message
            completes a sentence that begins "the lattice".
    """
    cdef Arcs arcs = Arcs(source.shape[0], num_ids, num_states, start, &source[0], &target[0], &offsets[0])
    cdef vector[int] order
    cdef const char *fault = sort_arcs(arcs, order)
    if fault[0]:
        raise ValueError(fault.decode())
    return to_ints(order)
