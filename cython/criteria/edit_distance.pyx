"""The expected edit distance between a lattice and a reference sausage (Povey 2004, section 7.3).

Position p lies before slot p of the sausage. For each arc and each position in its window, `error` is the mean, over
the paths up to and including the arc, of the cost of aligning them with the slots before p. The best position to come
from is chosen for each preceding arc, not for each path, so the result bounds the true expectation from above.
"""

from libcpp.vector cimport vector

import numpy as np


cdef class EditDistance:
    """The expected edit distance of each lattice of a batch. The constructor holds the GIL, and only sets up.

    The arrays are kept, not copied, and are only read. Slots and positions are numbered through the whole batch.

    Args:
        source, target: (arcs,). The nodes that each arc joins. Arcs are in topological order.
        label: (arcs,). A phone or word, or 0 for none.
        low, high: (nodes,). The first and last position that each node may align with.
        share: (arcs,). From `forward_backward.forward`.
        posterior: (arcs,). From `forward_backward.posteriors`. Arcs at 0 are left out.
        deletion: (slots,). The cost of deleting each slot of the sausage.
        label_offsets: (slots + 1,). Slot p accepts `labels[label_offsets[p]:label_offsets[p + 1]]`.
        labels: (label_offsets[-1],). Any other label is a substitution, which costs 1.
        insertion: The cost of an insertion.
    """

    cdef const int[::1] source, target, label, low, high, label_offsets, labels
    cdef const double[::1] share, posterior, deletion
    cdef double insertion

    cdef vector[int] first_in, next_in  # lists of the arcs into each node
    cdef vector[Py_ssize_t] row  # position p of an arc is element row[arc] + p of the next three
    cdef vector[double] error, flow, flow_error
    cdef vector[double] best  # the result of `step`, by position
    cdef vector[int] origin

    def __init__(
        self,
        const int[::1] source,
        const int[::1] target,
        const int[::1] label,
        const int[::1] low,
        const int[::1] high,
        const double[::1] share,
        const double[::1] posterior,
        const double[::1] deletion,
        const int[::1] label_offsets,
        const int[::1] labels,
        double insertion,
    ):
        self.source, self.target, self.label, self.low, self.high = source, target, label, low, high
        self.share, self.posterior, self.insertion = share, posterior, insertion
        self.deletion, self.label_offsets, self.labels = deletion, label_offsets, labels
        self.first_in.assign(low.shape[0], -1)
        self.next_in.resize(source.shape[0])
        self.row.resize(source.shape[0])
        self.best.resize(deletion.shape[0] + 1)
        self.origin.resize(deletion.shape[0] + 1)

    def run(self, const int[::1] arc_offsets, const int[::1] ends):
        """Runs the forward and backward passes. Call it only once. Releases the GIL.

        Args:
            arc_offsets: (lattices + 1,), read. Where each lattice's arcs begin.
            ends: (lattices,), read. Each lattice's last node.

        Returns:
            Each lattice's expected error, (lattices,); and its derivative by each arc's score, (arcs,). Both float64.
        """
        cdef double[::1] mean = np.zeros(ends.shape[0]), derivative = np.zeros(self.source.shape[0])
        cdef Py_ssize_t lattice
        cdef int arc, last
        with nogil:
            for lattice in range(ends.shape[0]):
                self.error.clear()
                for arc in range(arc_offsets[lattice], arc_offsets[lattice + 1]):
                    if self.posterior[arc] > 0:
                        self.forward(arc)
                self.flow.assign(self.error.size(), 0)
                self.flow_error.assign(self.error.size(), 0)
                arc, last = self.first_in[ends[lattice]], self.high[ends[lattice]]
                while arc >= 0:  # eq. 7.19
                    mean[lattice] += self.posterior[arc] * self.error[self.row[arc] + last]
                    self.flow[self.row[arc] + last] = self.posterior[arc]
                    arc = self.next_in[arc]
                for arc in range(arc_offsets[lattice + 1] - 1, arc_offsets[lattice] - 1, -1):
                    if self.posterior[arc] > 0:
                        derivative[arc] = self.backward(arc, mean[lattice])
        return mean.base, derivative.base

    cdef inline void step(self, const double *before, int low, int high, int label, int stop) noexcept nogil:
        """Extends the errors `before[low..high]` by one label, up to position `stop`, at constant cost for each."""
        cdef double staying = self.insertion if label else 0
        cdef double reached = before[low], best = reached + staying, moving
        cdef int p, i, origin = low
        self.best[low], self.origin[low] = best, origin
        for p in range(low + 1, stop + 1):
            best += self.deletion[p - 1]
            if label:
                moving = reached + 1
                for i in range(self.label_offsets[p - 1], self.label_offsets[p]):
                    if self.labels[i] == label:
                        moving = reached
                if moving < best:
                    best, origin = moving, min(p - 1, high)
            reached = before[p] if p <= high else reached + self.deletion[p - 1]
            if reached + staying < best:
                best, origin = reached + staying, min(p, high)
            self.best[p], self.origin[p] = best, origin

    cdef int forward(self, int arc) except -1 nogil:
        cdef int node = self.source[arc], low = self.low[self.target[arc]], high = self.high[self.target[arc]]
        cdef int p, before = self.first_in[node]
        cdef double nothing = 0
        self.row[arc] = <Py_ssize_t>self.error.size() - low
        self.error.resize(self.error.size() + high - low + 1, 0)
        cdef double *error = self.error.data() + self.row[arc]
        if before < 0:
            self.step(&nothing - self.low[node], self.low[node], self.low[node], self.label[arc], high)
            for p in range(low, high + 1):
                error[p] = self.best[p]
        while before >= 0:
            self.step(self.error.data() + self.row[before], self.low[node], self.high[node], self.label[arc], high)
            for p in range(low, high + 1):
                error[p] += self.share[before] * self.best[p]
            before = self.next_in[before]
        self.next_in[arc], self.first_in[self.target[arc]] = self.first_in[self.target[arc]], arc
        return 0

    cdef double backward(self, int arc, double mean) noexcept nogil:
        """Passes the arc's `flow` (the probability of being at each position, given the whole path) and `flow_error`
        (that times the error still to come) to the arcs before it. Returns eq. 7.22, for error and not accuracy."""
        cdef int node = self.source[arc], low = self.low[self.target[arc]], high = self.high[self.target[arc]]
        cdef int p, before = self.first_in[node]
        cdef Py_ssize_t here = self.row[arc], there
        cdef double derivative = 0, added
        while high > low and self.flow[here + high] == 0:
            high -= 1
        while low < high and self.flow[here + low] == 0:
            low += 1
        for p in range(low, high + 1):
            derivative += self.flow[here + p] * (self.error[here + p] - mean) + self.flow_error[here + p]
        while before >= 0:
            self.step(self.error.data() + self.row[before], self.low[node], self.high[node], self.label[arc], high)
            for p in range(low, high + 1):
                there = self.row[before] + self.origin[p]
                added = self.best[p] - self.error[there]
                self.flow[there] += self.share[before] * self.flow[here + p]
                self.flow_error[there] += self.share[before] * (self.flow_error[here + p] + self.flow[here + p] * added)
            before = self.next_in[before]
        return derivative
