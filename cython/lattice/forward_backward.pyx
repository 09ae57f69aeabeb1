"""Sums and maxima over the paths of graphs whose arcs are in topological order.

The forward pass yields each arc's *share*: its fraction of the probability that reaches its target. Everything else
follows from the shares by multiplication alone.
"""

from libc.math cimport INFINITY, M_LN2, M_LOG2E, log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

import numpy as np


# A probability is mantissa * 2^exponent. That has the range of a logarithm, but a sum needs no exp, log or branch.
# A mantissa is either zero or at least 1, and an exponent is a whole number.
cdef struct Scaled:
    double mantissa, exponent

SCALED = np.dtype([("mantissa", np.float64), ("exponent", np.float64)])

cdef double EXPONENT_OF_ZERO = -1e300
cdef double UNDERFLOW = -1023, HALF = 0.5  # variables, since the compiler turns `max` of a constant into a branch
cdef double ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number


cdef inline double power_of_two(double exponent) noexcept nogil:
    """For a whole number that is not positive. Adding 2^52 leaves the biased exponent in the low bits."""
    cdef double value = max(exponent, UNDERFLOW) + (1023 + 2.0**52)
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    bits <<= 52
    memcpy(&value, &bits, 8)
    return value


cdef inline Scaled scaled_exp(double score) noexcept nogil:
    """To a part in 10^14. Unlike the C library's, it has no branch, so the compiler vectorises it."""
    cdef double power = max(M_LOG2E * score, EXPONENT_OF_ZERO), nearest = (power + ROUNDER) - ROUNDER
    cdef double x = M_LN2 * max(min(power - nearest, HALF), -HALF), s = x * x
    cdef double even = 1 + s * (1 / 2.0 + s * (1 / 24.0 + s * (1 / 720.0 + s * (1 / 40320.0 + s * (1 / 3628800.0)))))
    cdef double odd = 1 / 6.0 + s * (1 / 120.0 + s * (1 / 5040.0 + s * (1 / 362880.0 + s * (1 / 39916800.0))))
    cdef double series = even + x + x * s * odd
    return Scaled(series * (0.0 if power == EXPONENT_OF_ZERO else 2.0), nearest - 1)


cdef inline double at_exponent(Scaled value, double exponent) noexcept nogil:
    return value.mantissa * power_of_two(value.exponent - exponent)


def forward(
    const int[::1] source,
    const int[::1] target,
    const int[::1] starts,
    const int[::1] ends,
    int num_nodes,
    const double[::1] score,
):
    """The forward pass over a batch of lattices. Releases the GIL.

    Args:
        source, target: (arcs,), read. The nodes that each arc joins.
        starts, ends: (lattices,), read. Each lattice's first and last node.
        num_nodes: Of all the lattices.
        score: (arcs,), read. Scaled log-likelihoods, which may be -inf.

    Returns:
        The log of each lattice's sum over paths, (lattices,); and each arc's share, (arcs,). Both float64.
    """
    cdef Scaled[::1] into_node = np.empty(num_nodes, SCALED), over_arc = np.empty(source.shape[0], SCALED)
    cdef double[::1] share = np.empty(source.shape[0]), log_total = np.empty(ends.shape[0])
    cdef Py_ssize_t i, arc
    cdef Scaled *node
    cdef double exponent
    with nogil:
        for i in range(num_nodes):
            into_node[i] = Scaled(0, EXPONENT_OF_ZERO)
        for i in range(starts.shape[0]):
            into_node[starts[i]] = Scaled(1, 0)
        for arc in range(source.shape[0]):
            over_arc[arc] = scaled_exp(score[arc])
        for arc in range(source.shape[0]):
            node = &into_node[source[arc]]
            if node.mantissa > 2.0**256:
                node[0] = Scaled(node.mantissa * 2.0**-256, node.exponent + 256)
            over_arc[arc].mantissa *= node.mantissa
            over_arc[arc].exponent += node.exponent
            node = &into_node[target[arc]]
            exponent = max(node.exponent, over_arc[arc].exponent)
            node[0] = Scaled(at_exponent(node[0], exponent) + at_exponent(over_arc[arc], exponent), exponent)
        for arc in range(source.shape[0]):
            node = &into_node[target[arc]]
            share[arc] = at_exponent(over_arc[arc], node.exponent) / max(node.mantissa, 1)
        for i in range(ends.shape[0]):
            log_total[i] = log(into_node[ends[i]].mantissa) + M_LN2 * into_node[ends[i]].exponent
    return log_total.base, share.base


def posteriors(
    const int[::1] source, const int[::1] target, const int[::1] ends, int num_nodes, const double[::1] share
):
    """The backward pass, which turns shares into posteriors. Releases the GIL.

    Args:
        source, target: (arcs,), read. The nodes that each arc joins.
        ends: (lattices,), read. Each lattice's last node.
        num_nodes: Of all the lattices.
        share: (arcs,), read. From `forward`.

    Returns:
        (arcs,) float64: the probability that a path of its lattice passes through each arc.
    """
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
    """The mean over paths of a value that is summed along each path, and its derivatives. Releases the GIL.

    Args:
        source, target: (arcs,), read. The nodes that each arc joins.
        ends: (lattices,), read. Each lattice's last node.
        num_nodes: Of all the lattices.
        share: (arcs,), read. From `forward`.
        posterior: (arcs,), read. From `posteriors`.
        value: (arcs,), read. What each arc adds to a path, such as its accuracy.

    Returns:
        Each lattice's mean, (lattices,); and its derivative by each arc's score, (arcs,). Both float64.
    """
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
    """Finds the best path into each node. Of equal paths, that with the earlier last arc wins. Releases the GIL.

    Args:
        source, target: (arcs,), read. The nodes that each arc joins.
        starts: (lattices,), read. Each lattice's first node.
        num_nodes: Of all the lattices.
        score: (arcs,), read. Higher is better.

    Returns:
        That path's score, (num_nodes,) float64, or -inf if there is none; and its last arc, (num_nodes,) int32, or -1.
    """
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
    """Marks the best path of each lattice. Releases the GIL.

    Args:
        source: (arcs,), read. The node that each arc leaves.
        ends: (lattices,), read. Each lattice's last node.
        last_arc: (nodes,), read. From `viterbi`.

    Returns:
        (arcs,) bool.
    """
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
