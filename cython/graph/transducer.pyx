"""The operations that make a decoding graph. The headers beside this file say how each works."""

from cpython.exc cimport PyErr_CheckSignals
from libcpp cimport bool
from libcpp.utility cimport move
from libcpp.vector cimport vector

import numpy as np

from vectors cimport to_floats, to_ints


class NotFunctional(Exception):
    """A transducer gives two outputs for one input, so it has no deterministic form."""


class OverLimit(Exception):
    """Determinization passed one of its limits."""


cdef extern from "operations.h" namespace "transducer" nogil:
    cdef struct Arc:
        int ilabel, olabel
        float weight
        int target

    cdef cppclass Graph:
        int initial
        vector[Arc] arcs
        vector[int] offsets
        vector[float] finals
        int size()

    cdef cppclass Watch:
        Watch()
        Watch(bool (*may_go_on)(void *) noexcept nogil, void *caller)

    cdef struct Limits:
        size_t states, steps, bytes

    cdef enum Outcome:
        kDone, kStopped, kNotFunctional, kOverLimit

    Outcome compose(Graph &left, Graph &graph, Watch &watch) except +
    Outcome determinize(Graph &graph, Limits limits, Watch &watch) except +
    Outcome determinize(Graph &left, Graph &graph, Limits limits, Watch &watch) except +
    Outcome add_context(Graph &, vector[int] &symbols, int width, int centre, vector[int] &windows, Watch &) except +
    Outcome remove_local_epsilons(Graph &graph, Watch &watch) except +
    Outcome merge_states(Graph &graph, Watch &watch) except +


cdef class Transducer:
    """A copy of `fst`, which each method changes in place. After an exception or once empty, it is of no more use.

    The long methods give up the GIL. Many times a second they handle signals and call `check`, which may raise.
    """

    cdef Graph graph
    cdef Watch watch
    cdef object check, failure

    def __init__(self, fst, check):
        self.check, self.watch = check, Watch(may_go_on, <void *>self)
        load(fst, self.graph)

    @property
    def num_states(self):
        return self.graph.size()

    @property
    def num_arcs(self):
        return self.graph.arcs.size()

    def compose_after(self, left):
        """Becomes `left` ∘ self, with only the states that are on a complete path."""
        cdef Graph other
        load(left, other)
        with nogil:
            outcome = compose(other, self.graph, self.watch)
        self.finish(outcome)

    def determinize(self, size_t max_states, size_t max_steps, size_t max_bytes, after=None):
        """With `after`, it determinizes `after` ∘ self without ever holding that, which must have no dead ends."""
        cdef Limits limits = Limits(max_states, max_steps, max_bytes)
        cdef Graph other
        if after is None:
            with nogil:
                outcome = determinize(self.graph, limits, self.watch)
        else:
            load(after, other)
            with nogil:
                outcome = determinize(other, self.graph, limits, self.watch)
        self.finish(outcome)

    def add_context(self, vector[int] symbols, int width, int centre):
        """Becomes C ∘ self, and returns the window of phones of each input label from 1 on.

        Where the label stands for a disambiguation symbol, the central phone is 0 or less.
        """
        if not 0 <= centre < width:
            raise ValueError("the central phone is outside the context")
        cdef vector[int] windows
        with nogil:
            outcome = add_context(self.graph, symbols, width, centre, windows, self.watch)
        self.finish(outcome)
        return to_ints(windows).reshape(-1, width)

    def relabel(self, const int[::1] labels):
        """Replaces each input label by its entry in `labels`."""
        cdef size_t arc
        for arc in range(self.graph.arcs.size()):
            if self.graph.arcs[arc].ilabel >= labels.shape[0]:
                raise ValueError("an input label has no replacement")
            self.graph.arcs[arc].ilabel = labels[self.graph.arcs[arc].ilabel]

    def remove_local_epsilons(self):
        """Removes epsilons where that cannot make the graph larger, so that the search has fewer to follow."""
        with nogil:
            outcome = remove_local_epsilons(self.graph, self.watch)
        self.finish(outcome)

    def merge_states(self):
        """Minimizes, or nearly, without moving a label or a cost."""
        with nogil:
            outcome = merge_states(self.graph, self.watch)
        self.finish(outcome)

    def release(self):
        """Returns the fields of an `Fst`, and becomes empty."""
        cdef Graph graph = move(self.graph)
        cdef int[:, ::1] columns = np.empty((4, graph.arcs.size()), np.int32)
        cdef float[::1] weight = np.empty(graph.arcs.size(), np.float32)
        cdef int state, at
        cdef Arc arc
        for state in range(graph.size()):
            for at in range(graph.offsets[state], graph.offsets[state + 1]):
                arc = graph.arcs[at]
                columns[0, at], columns[1, at] = state, arc.target
                columns[2, at], columns[3, at], weight[at] = arc.ilabel, arc.olabel, arc.weight
        return graph.initial, *columns.base, weight.base, to_floats(graph.finals)

    cdef finish(self, Outcome outcome):
        if outcome == kStopped:
            raise self.failure
        if outcome == kNotFunctional:
            raise NotFunctional
        if outcome == kOverLimit:
            raise OverLimit


cdef bool may_go_on(void *caller) noexcept nogil:
    with gil:
        try:
            PyErr_CheckSignals()
            (<Transducer>caller).check()
        except BaseException as failure:
            (<Transducer>caller).failure = failure
            return False
        return True


cdef load(fst, Graph &graph):
    fst, by_state = fst.take(np.isfinite(fst.weight)).by_source()
    cdef const int[::1] offsets = by_state, target = fst.target, ilabel = fst.ilabel, olabel = fst.olabel
    cdef const float[::1] weight = fst.weight, final = fst.final
    cdef int at
    graph.initial = fst.start
    graph.arcs.reserve(target.shape[0])
    for at in range(target.shape[0]):
        graph.arcs.push_back(Arc(ilabel[at], olabel[at], weight[at], target[at]))
    for at in range(final.shape[0]):
        graph.finals.push_back(final[at])
        graph.offsets.push_back(offsets[at + 1])
