"""Topological sorting and trimming, for one lattice."""

from libcpp.vector cimport vector

from topological cimport Arcs, sort_arcs
from vectors cimport to_ints


def connect_and_sort(
    const int[::1] source, const int[::1] target, const int[::1] offsets, int num_ids, int num_states, int start
):
    cdef Arcs arcs = Arcs(source.shape[0], num_ids, num_states, start, &source[0], &target[0], &offsets[0])
    cdef vector[int] order
    cdef const char *fault = sort_arcs(arcs, order)
    if fault[0]:
        raise ValueError(fault.decode())
    return to_ints(order)
