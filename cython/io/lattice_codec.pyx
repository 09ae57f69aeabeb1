"""The body of a binary OpenFst vector FST with Kaldi's lattice weights.

Each state is a final weight, a 64-bit count of arcs, and the arcs: input label, output label, weight, next state. A
weight is two floats. In a compact lattice it goes on with a counted string of transition-ids, and both labels are the
word; in a plain one the input label is the transition-id. A state that is not final has an infinite weight.

On our side a final weight is an arc to state -1.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

import numpy as np

cdef enum:
    SHORT = -1
    DAMAGED = -2


cdef struct Arcs:
    Py_ssize_t count, num_ids
    # All null while only counting.
    int *source
    int *target
    int *word
    float *graph_cost
    float *acoustic_cost
    int *offsets
    int *ids


cdef inline int int_at(const unsigned char *data) noexcept nogil:
    cdef int value
    memcpy(&value, data, 4)
    return value


cdef Py_ssize_t walk(
    const unsigned char *data, Py_ssize_t size, int num_states, bint compact, Arcs *arcs
) noexcept nogil:
    """Returns the number of bytes that the states take, or SHORT or DAMAGED."""
    cdef Py_ssize_t at = 0, length
    cdef int64_t left
    cdef int state, target, word
    cdef bint is_final
    cdef float costs[2]
    cdef const unsigned char *ids
    arcs.count = arcs.num_ids = 0
    for state in range(num_states):
        is_final, left = True, 1
        while left > 0:
            if size - at < (16 if is_final else 20) + (4 if compact else 0):
                return SHORT
            word, length, ids = 0, 0, data + at
            if not is_final:
                word = int_at(data + at + 4)
                length = 1 if int_at(data + at) != 0 else 0  # an input label of 0 is no transition-id
                at += 8
            memcpy(costs, data + at, 8)
            at += 8
            if compact:
                length, ids = int_at(data + at), data + at + 4
                if length < 0:
                    return DAMAGED
                at += 4 + 4 * length
                if size - at < (8 if is_final else 4):
                    return SHORT
            if is_final:
                memcpy(&left, data + at, 8)
                target, at = -1, at + 8
                if left < 0:
                    return DAMAGED
            else:
                target, at, left = int_at(data + at), at + 4, left - 1
                if not 0 <= target < num_states or word < 0:
                    return DAMAGED
            is_final = False
            if costs[0] == INFINITY or costs[1] == INFINITY:
                continue
            if arcs.source:
                arcs.source[arcs.count], arcs.target[arcs.count], arcs.word[arcs.count] = state, target, word
                arcs.graph_cost[arcs.count], arcs.acoustic_cost[arcs.count] = costs[0], costs[1]
                arcs.offsets[arcs.count + 1] = arcs.num_ids + length
                memcpy(arcs.ids + arcs.num_ids, ids, 4 * length)
            arcs.count += 1
            arcs.num_ids += length
    return at


def decode(const unsigned char[::1] data, int num_states, bint compact):
    """Decodes the states and arcs of one lattice. Arcs of infinite cost are dropped. Holds the GIL.

    Args:
        data: Bytes, read. They begin just after the FST's header, and may go on past the lattice.
        num_states: From the header.
        compact: Whether it is a CompactLattice.

    Returns:
        None if `data` ends too soon. Otherwise the number of bytes used, and the arrays of a `Lattice`, which are
        views of one new block: source, target and word, (arcs,) int32; graph and acoustic cost, (arcs,) float32;
        where each arc's transition-ids begin, (arcs + 1,) int32; and those ids end to end, int32.

    Raises:
        ValueError: If a length, a word or a next state is out of range.
    """
    cdef Arcs arcs
    arcs.source = NULL
    cdef Py_ssize_t size = walk(&data[0], data.shape[0], num_states, compact, &arcs)
    if size == SHORT:
        return None
    if size == DAMAGED or arcs.num_ids >= 2**31:
        raise ValueError("a length, a word or a next state is out of range")

    # One block for all the arrays, since making each on its own takes longer than filling it.
    cdef Py_ssize_t n = arcs.count
    block = np.empty(6 * n + 1 + arcs.num_ids, np.int32)
    cdef int[::1] ints = block
    arcs.source, arcs.target, arcs.word = &ints[0], &ints[n], &ints[2 * n]
    arcs.graph_cost, arcs.acoustic_cost = <float *>&ints[3 * n], <float *>&ints[4 * n]
    arcs.offsets, arcs.ids, ints[5 * n] = &ints[5 * n], &ints[6 * n + 1], 0
    walk(&data[0], size, num_states, compact, &arcs)
    labels, floats = (block[:n], block[n : 2 * n], block[2 * n : 3 * n]), block.view(np.float32)
    costs = floats[3 * n : 4 * n], floats[4 * n : 5 * n]
    return size, (*labels, *costs, block[5 * n : 6 * n + 1], block[6 * n + 1 :])
