"""Phonetic context: finds it in a graph, and puts it to a decision tree."""

from libcpp.algorithm cimport lower_bound
from libcpp.vector cimport vector

import numpy as np

from vectors cimport to_ints


cdef inline int add(vector[int] &known, int phone) except -1 nogil:
    cdef size_t i
    for i in range(known.size()):
        if known[i] == phone:
            return 0
    known.push_back(phone)
    return 0


def latest_phones(const int[:] source, const int[:] target, const int[:] phone, const int[::1] starts, int num_nodes):
    """Finds, for each node, the phones that a path into it can have passed last. Releases the GIL.

    Given the graph reversed, it finds the phones that can come next.

    Args:
        source, target: (arcs,), read, of any stride. The nodes that each arc joins. Arcs are in topological order.
        phone: (arcs,), read, of any stride. Arcs of phone 0 are passed over.
        starts: (lattices,), read. Each lattice's first node, where the latest phone is 0.
        num_nodes: Of all the lattices.

    Returns:
        The number of phones at each node, (num_nodes,); and all those phones end to end. Both int32.
    """
    cdef vector[vector[int]] sets = vector[vector[int]](num_nodes)
    cdef vector[int] sizes, flat
    cdef Py_ssize_t i
    cdef size_t k
    with nogil:
        for i in range(starts.shape[0]):
            add(sets[starts[i]], 0)
        for i in range(source.shape[0]):
            if phone[i]:
                add(sets[target[i]], phone[i])
            else:
                for k in range(sets[source[i]].size()):
                    add(sets[target[i]], sets[source[i]][k])
        for i in range(num_nodes):
            sizes.push_back(sets[i].size())
            flat.insert(flat.end(), sets[i].begin(), sets[i].end())
    return to_ints(sizes), to_ints(flat)


def descend(
    const int[::1] key,
    const int[::1] offsets,
    const int[::1] values,
    const int[::1] children,
    const int[::1] otherwise,
    const int[:, ::1] events,
):
    """Puts each event to a decision tree, given as the fields of a `model.tree.Tree`. Releases the GIL.

    Args:
        key: (nodes,), read. The column of `events` that each node asks about; negative at a leaf. Node 0 is the root.
        offsets: (nodes + 1,), read. Where each node's values and children begin.
        values: (offsets[-1],), read. Sorted within a node.
        children: (offsets[-1],), read. The node that each value leads to.
        otherwise: (nodes,), read. The node that any other value leads to, or -1. At a leaf, the answer.
        events: (events, columns), read.

    Returns:
        (events,) int32: the answers, with -1 where the tree has none.
    """
    cdef int[::1] answers = np.empty(events.shape[0], np.int32)
    cdef int *first = <int *>&values[0]
    cdef Py_ssize_t i, at
    cdef int node, value
    with nogil:
        for i in range(events.shape[0]):
            node = 0
            while node >= 0 and key[node] >= 0:
                value = events[i, key[node]]
                at = lower_bound(first + offsets[node], first + offsets[node + 1], value) - first
                node = children[at] if at < offsets[node + 1] and values[at] == value else otherwise[node]
            answers[i] = otherwise[node] if node >= 0 else -1
    return answers.base
