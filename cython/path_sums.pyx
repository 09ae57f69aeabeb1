"""Sums and maxima over the paths of graphs whose arcs are in topological order.

The forward pass yields each arc's *share*: its fraction of the probability that reaches its target. Everything else
follows from the shares by multiplication alone.
"""

from libc.math cimport INFINITY, exp, log1p

import numpy as np


def forward(
    const int[::1] source, const int[::1] target, const int[::1] starts, int num_nodes, const double[::1] score
):
    cdef double[::1] alpha = np.full(num_nodes, -INFINITY), share = np.empty(source.shape[0])
    cdef Py_ssize_t arc
    cdef double new, old
    alpha.base[starts] = 0
    with nogil:
        for arc in range(source.shape[0]):
            new, old = alpha[source[arc]] + score[arc], alpha[target[arc]]
            if old == -INFINITY:
                alpha[target[arc]] = new
            else:
                alpha[target[arc]] = max(new, old) + log1p(exp(-abs(new - old)))
        for arc in range(source.shape[0]):
            new, old = alpha[source[arc]] + score[arc], alpha[target[arc]]
            share[arc] = 0 if new == -INFINITY else 1 if new == old else exp(new - old)
    return alpha.base, share.base


def posteriors(
    const int[::1] source, const int[::1] target, const int[::1] ends, int num_nodes, const double[::1] share
):
    cdef double[::1] through = np.zeros(num_nodes), posterior = np.empty(source.shape[0])
    cdef Py_ssize_t arc
    through.base[ends] = 1
    with nogil:
        for arc in range(source.shape[0] - 1, -1, -1):
            posterior[arc] = share[arc] * through[target[arc]]
            through[source[arc]] += posterior[arc]
    return posterior.base


def expectations(
    const int[::1] source,
    const int[::1] target,
    const int[::1] ends,
    int num_nodes,
    const double[::1] share,
    const double[::1] posterior,
    const double[::1] value,
):
    # `before` is the mean value of the paths into a node. `after` is the sum, over the paths through a node, of their
    # posterior times the value that is still to come less the lattice's mean.
    cdef double[::1] before = np.zeros(num_nodes), after = np.zeros(num_nodes), derivative = np.empty(source.shape[0])
    cdef Py_ssize_t arc, lattice
    cdef double onward
    with nogil:
        for arc in range(source.shape[0]):
            before[target[arc]] += share[arc] * (before[source[arc]] + value[arc])
        for lattice in range(ends.shape[0]):
            after[ends[lattice]] = -before[ends[lattice]]
        for arc in range(source.shape[0] - 1, -1, -1):
            onward = posterior[arc] * value[arc] + share[arc] * after[target[arc]]
            after[source[arc]] += onward
            derivative[arc] = posterior[arc] * before[source[arc]] + onward
    return before.base[ends], derivative.base


def viterbi(
    const int[::1] source, const int[::1] target, const int[::1] starts, int num_nodes, const double[::1] score
):
    cdef double[::1] best = np.full(num_nodes, -INFINITY)
    cdef int[::1] last_arc = np.full(num_nodes, -1, np.int32)
    cdef Py_ssize_t arc
    best.base[starts] = 0
    with nogil:
        for arc in range(source.shape[0]):
            if best[source[arc]] + score[arc] > best[target[arc]]:
                best[target[arc]], last_arc[target[arc]] = best[source[arc]] + score[arc], arc
    return best.base, last_arc.base


def trace_back(const int[::1] source, const int[::1] ends, const int[::1] last_arc):
    cdef unsigned char[::1] on_path = np.zeros(source.shape[0], np.uint8)
    cdef Py_ssize_t lattice
    cdef int arc
    with nogil:
        for lattice in range(ends.shape[0]):
            arc = last_arc[ends[lattice]]
            while arc >= 0:
                on_path[arc] = True
                arc = last_arc[source[arc]]
    return on_path.base.view(bool)
