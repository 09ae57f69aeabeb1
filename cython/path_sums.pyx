"""Sums and maxima over the paths of graphs whose arcs are in topological order.

The forward pass yields each arc's *share*: its fraction of the probability that reaches its target. Everything else
follows from the shares by multiplication alone.
"""

from libc.math cimport INFINITY, exp, log

import numpy as np


cdef inline void settle(double *alpha, double *factor) noexcept nogil:
    if factor[0] != 1:
        alpha[0] += log(factor[0])
        factor[0] = 1


def forward(
    const int[::1] source, const int[::1] target, const int[::1] starts, int num_nodes, const double[::1] score
):
    # Until a node is left, its total is exp(alpha) times `factor`. So a merge costs an exp, and only a node a log.
    cdef double[::1] alpha = np.full(num_nodes, -INFINITY), factor = np.ones(num_nodes)
    cdef double[::1] share = np.empty(source.shape[0])
    cdef Py_ssize_t arc, node
    cdef double new, old, ratio
    alpha.base[starts] = 0
    with nogil:
        for arc in range(source.shape[0]):
            settle(&alpha[source[arc]], &factor[source[arc]])
            node = target[arc]
            share[arc] = new = alpha[source[arc]] + score[arc]
            old, alpha[node] = alpha[node], max(new, alpha[node])
            if old != -INFINITY:
                ratio = exp(-abs(new - old))
                factor[node] = factor[node] * ratio + 1 if new > old else factor[node] + ratio
        for node in range(num_nodes):
            settle(&alpha[node], &factor[node])
        for arc in range(source.shape[0]):
            share[arc] = share[arc] - alpha[target[arc]] if share[arc] != -INFINITY else -INFINITY
    return alpha.base, np.exp(share.base, out=share.base)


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
