"""Pairs the word labels of a phone-aligned lattice with the stretches of time that the words take.

A label may come before its word's last phone or after it, so each node is split by what is waiting there: the start
of the word under way, and a queue of either labels or finished stretches. A pair goes on the arc that completes it.
"""

cimport cython
from libcpp.algorithm cimport equal
from libcpp.vector cimport vector

from vectors cimport to_ints


@cython.final
cdef class Variants:
    """Each node's contexts, as a linked list within one vector. A vector for each would be slow to free."""

    cdef vector[int] first, counts  # by node
    cdef vector[int] entries  # for each context: the place of the node's next, its length, and itself

    def __cinit__(self, Py_ssize_t num_nodes):
        self.first.resize(num_nodes)
        self.counts.resize(num_nodes)

    cdef Py_ssize_t read(self, Py_ssize_t place, vector[int] &context) except -1 nogil:
        """Fills `context`, and returns the place of the next."""
        cdef int *entry = &self.entries[place]
        context.assign(entry + 2, entry + 2 + entry[1])
        return entry[0]

    cdef Py_ssize_t find_or_add(self, Py_ssize_t node, vector[int] &context) except -1 nogil:
        """Returns the variant's number within its node."""
        cdef int *link = &self.first[node]
        cdef int variant, length = context.size()
        for variant in range(self.counts[node]):
            link = &self.entries[link[0]]
            if link[1] == length and equal(context.begin(), context.end(), link + 2):
                return variant
        link[0] = self.entries.size()
        self.entries.push_back(0)
        self.entries.push_back(length)
        self.entries.insert(self.entries.end(), context.begin(), context.end())
        self.counts[node] += 1
        return self.counts[node] - 1


def align_words(
    const int[::1] node_offsets,
    const int[::1] arc_offsets,
    const int[::1] source,
    const int[::1] target,
    const int[::1] word,
    const int[::1] opens_at,
    const int[::1] closes_at,
    int max_variants,
):
    """Word-aligns a batch of phone-aligned lattices. The copies of a node are its *variants*. Releases the GIL.

    Args:
        node_offsets, arc_offsets: (lattices + 1,), read. Where each lattice's nodes and arcs begin.
        source, target: (arcs,), read. The nodes that each arc joins. Arcs are in topological order.
        word: (arcs,), read. 0 for none.
        opens_at, closes_at: (arcs,), read. The frame at which an arc begins or ends a word, or -1.
        max_variants: The most variants that a node may have.

    Returns:
        The number of variants of each node, (nodes,). Then three (new arcs,): the arc that each copies, and the
        variants of its source and target. Then a tuple of three (new arcs,): the word that each completes, and that
        word's start and end, or zeros. All are int32.

    Raises:
        ValueError: If a lattice needs more variants. Its argument is the lattice's index.
    """
    # A context is [start of the word under way, queue...]. In the queue a label is positive, and a stretch is the
    # complement of its start followed by its end.
    cdef Variants variants = Variants(node_offsets[node_offsets.shape[0] - 1])
    cdef vector[int] context, origin, source_variant, target_variant, labels, starts, ends
    cdef Py_ssize_t lattice, arc, variant, match, place
    cdef int label, start, end
    cdef bint exploded = False
    with nogil:
        for lattice in range(node_offsets.shape[0] - 1):
            context.assign(1, 0)
            variants.find_or_add(node_offsets[lattice], context)
            for arc in range(arc_offsets[lattice], arc_offsets[lattice + 1]):
                if exploded:
                    break
                place = variants.first[source[arc]]
                for variant in range(variants.counts[source[arc]]):
                    place = variants.read(place, context)
                    label = start = end = 0
                    if word[arc] > 0 and context.size() > 1 and context[1] < 0:
                        label, start, end = word[arc], ~context[1], context[2]
                        context.erase(context.begin() + 1, context.begin() + 3)
                    elif word[arc] > 0:
                        context.push_back(word[arc])
                    if opens_at[arc] >= 0:
                        context[0] = opens_at[arc]
                    if closes_at[arc] >= 0:
                        if context.size() > 1 and context[1] > 0:
                            label, start, end = context[1], context[0], closes_at[arc]
                            context.erase(context.begin() + 1)
                        else:
                            context.push_back(~context[0])
                            context.push_back(closes_at[arc])
                        context[0] = 0
                    if target[arc] == node_offsets[lattice + 1] - 1:
                        context.assign(1, 0)

                    match = variants.find_or_add(target[arc], context)
                    exploded |= match >= max_variants
                    origin.push_back(arc)
                    source_variant.push_back(variant)
                    target_variant.push_back(match)
                    labels.push_back(label)
                    starts.push_back(start)
                    ends.push_back(end)
            if exploded:
                with gil:
                    raise ValueError(lattice)
    arcs = to_ints(origin), to_ints(source_variant), to_ints(target_variant)
    return to_ints(variants.counts), *arcs, (to_ints(labels), to_ints(starts), to_ints(ends))
