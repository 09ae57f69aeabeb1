"""Expands a phone graph so that each arc has a unique left and right phone context."""

import numpy as np

from kaldi_discrim._kernels.contexts import latest_phones
from kaldi_discrim.arrays import Ints, ints, offsets_of, ranges, row_of
from kaldi_discrim.lattice.graph import ArcGraph, Segments


def with_contexts(graph: ArcGraph, segments: Segments) -> tuple[ArcGraph, Ints]:
    """Returns the graph with each node copied for each pair of phones that meet there, and each arc's triphone.

    The paths are unchanged. An arc with no phone passes the pair through, and its triphone is all zeros.
    """
    segments.require_whole_phones("a log-linear model")
    phone = segments.phone[graph.segment]
    before = _Sets(*latest_phones(graph.source, graph.target, phone, graph.starts, graph.num_nodes))
    after = _Sets(*latest_phones(graph.target[::-1], graph.source[::-1], phone[::-1], graph.ends, graph.num_nodes))

    pairs = before.sizes[graph.source] * after.sizes[graph.target]
    origin = row_of(offsets_of(pairs))
    source, target, phone = graph.source[origin], graph.target[origin], phone[origin]
    i, j = np.divmod(ranges(np.zeros_like(pairs), pairs), after.sizes[target])
    left, right = before.member(source, i), after.member(target, j)

    source_copy = i * after.sizes[source] + after.place(source, np.where(phone > 0, phone, right))
    target_copy = before.place(target, np.where(phone > 0, phone, left)) * after.sizes[target] + j
    copies = before.sizes * after.sizes
    copies[graph.starts] = copies[graph.ends] = 1
    expanded = graph.split_nodes(copies, origin, source_copy % copies[source], target_copy % copies[target])
    return expanded, np.column_stack((left, phone, right)) * (phone[:, None] > 0)


class _Sets:
    """A set of phones for each node."""

    def __init__(self, sizes: Ints, phones: Ints) -> None:
        self.sizes, self._offsets, self._stride = sizes, offsets_of(sizes), np.int64(phones.max()) + 1
        self._codes = np.sort(self._code(row_of(self._offsets)) + phones)

    def member(self, node: Ints, place: Ints) -> Ints:
        return ints(self._codes[self._offsets[node] + place] - self._code(node))

    def place(self, node: Ints, phone: Ints) -> Ints:
        return ints(np.searchsorted(self._codes, self._code(node) + phone) - self._offsets[node])

    def _code(self, node: Ints) -> np.ndarray:
        return node.astype(np.int64) * self._stride
