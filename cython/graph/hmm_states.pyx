"""Finds which of a model's transition-states each phone in context has. graph/hmms.py makes the tables."""

from libcpp.vector cimport vector

import numpy as np

cdef enum:
    FORWARD, SELF_LOOP
cdef int NOWHERE = -1


cdef class HmmStates:
    """Threads may share it. All the arguments are only read.

    Args:
        dependency: A `ContextDependency`.
        pdf_classes: (phones, HMM states, 2). The forward and self-loop classes, or -1 if the state does not emit.
        offsets: (pdfs + 1,). Where the rows of `states` with each forward pdf begin.
        states: (transition-states, 4). Each one's phone, HMM state, self-loop pdf and first transition-id.
    """

    cdef const int[::1] key, node_offsets, values, children, otherwise, offsets
    cdef const int[:, :, ::1] pdf_classes
    cdef const int[:, ::1] states
    cdef int width, centre
    cdef vector[int] roots  # laid out as `pdf_classes`: the first node that asks about a neighbour

    def __init__(self, dependency, pdf_classes, offsets, states):
        tree, self.width, self.centre = dependency.tree, dependency.width, dependency.centre
        self.key, self.node_offsets, self.values = tree.key, tree.offsets, tree.values
        self.children, self.otherwise = tree.children, tree.otherwise
        self.pdf_classes, self.offsets, self.states = pdf_classes, offsets, states
        if tree.key.max() > self.width:
            raise ValueError("the tree asks about a phone outside its context")
        cdef int phone, state, kind, node
        for phone in range(self.pdf_classes.shape[0]):
            for state in range(self.pdf_classes.shape[1]):
                for kind in range(2):
                    node = 0
                    while node != NOWHERE and self.key[node] in (self.centre, self.width):
                        node = self.child(
                            node, phone if self.key[node] == self.centre else self.pdf_classes[phone, state, kind]
                        )
                    self.roots.push_back(node)

    def first_ids(self, const int[:, ::1] contexts):
        """Returns each context's first transition-id for each HMM state, or 0 if that does not emit. The second result
        is the first context for which the model lacks an HMM or a transition-state, or -1. It gives up the GIL.
        """
        if contexts.shape[1] != self.width:
            raise ValueError("the contexts are not as wide as the tree's")
        cdef int[:, ::1] first_id = np.zeros((contexts.shape[0], self.pdf_classes.shape[1]), np.int32)
        cdef int row, failed = -1
        with nogil:
            for row in range(contexts.shape[0]):
                if contexts[row, self.centre] and not self.fill(&contexts[row, 0], &first_id[row, 0]):
                    failed = row
                    break
        return first_id.base, failed

    cdef bint fill(self, const int *context, int *first_id) noexcept nogil:
        cdef int phone = context[self.centre], state, forward, self_loop, row
        cdef bint emits = False
        if not 0 < phone < self.pdf_classes.shape[0]:
            return False
        for state in range(self.pdf_classes.shape[1]):
            if self.pdf_classes[phone, state, FORWARD] < 0:
                continue
            forward = self_loop = self.pdf(context, state, FORWARD)
            if self.pdf_classes[phone, state, SELF_LOOP] != self.pdf_classes[phone, state, FORWARD]:
                self_loop = self.pdf(context, state, SELF_LOOP)
            if not 0 <= forward < self.offsets.shape[0] - 1:
                return False
            for row in range(self.offsets[forward], self.offsets[forward + 1]):
                if self.states[row, 0] == phone and self.states[row, 1] == state and self.states[row, 2] == self_loop:
                    first_id[state], emits = self.states[row, 3], True
                    break
            else:
                return False
        return emits

    cdef inline int pdf(self, const int *context, int state, int kind) noexcept nogil:
        cdef int phone = context[self.centre], pdf_class = self.pdf_classes[phone, state, kind]
        cdef int node = self.roots[(phone * self.pdf_classes.shape[1] + state) * 2 + kind]
        while node != NOWHERE and self.key[node] >= 0:
            node = self.child(node, pdf_class if self.key[node] == self.width else context[self.key[node]])
        return NOWHERE if node == NOWHERE else self.otherwise[node]

    cdef inline int child(self, int node, int value) noexcept nogil:
        """By a binary search with no branch on the values, since none could be predicted."""
        cdef int at = self.node_offsets[node], count = self.node_offsets[node + 1] - at
        while count > 1:
            at += (count >> 1) * (self.values[at + (count >> 1)] <= value)
            count -= count >> 1
        return self.children[at] if count and self.values[at] == value else self.otherwise[node]
