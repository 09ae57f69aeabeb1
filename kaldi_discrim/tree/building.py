"""Grows a tree by its best splits, and then ties the leaves that differ least (Young, Odell and Woodland 1994)."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_discrim._kernels.best_question import best_question
from kaldi_discrim.arrays import Ints, ints
from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.model.tree import LEAF, ContextDependency, Node, Tree
from kaldi_discrim.options import Options, option
from kaldi_discrim.tree.clustering import Phones, merges
from kaldi_discrim.tree.roots import PhoneSharing, num_pdf_classes, stub
from kaldi_discrim.tree.statistics import VARIANCE_FLOOR, TreeStatistics

_LEAST_GAIN = 300  # in log-likelihood, for a split to be made
_MULTIPLE = 8  # the number of leaves is rounded down to one, as in Kaldi


@dataclass(frozen=True, kw_only=True)
class TreeOptions(Options):
    context_width: int = option(3, "the number of phones in a context", at_least=1, at_most=5)
    central_position: int = option(1, "the place of a state's own phone among them, from 0", at_least=0)
    cluster_thresh: float = option(
        -1.0, "tie leaves if that loses less log-likelihood than this; if negative, than the smallest split gained"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.central_position >= self.context_width:
            raise ArgumentError(f"--central-position must be below --context-width, which is {self.context_width}")


@dataclass(eq=False)
class _Leaf:
    node: Node
    root: int
    rows: Ints  # its events


def build_tree(
    statistics: TreeStatistics, phones: PhoneSharing, questions: Sequence[Phones], max_leaves: int, options: TreeOptions
) -> ContextDependency:
    """Builds a tree as build-tree does. After tying, it has about a fifth fewer pdfs than `max_leaves`."""
    width, centre = options.context_width, options.central_position
    nodes, lines = stub(phones.roots, phones.topology, width, centre)
    root_of_event = Tree.of(nodes)(statistics.events)
    roots = [node for node in nodes if node.key == LEAF]
    leaves = [_Leaf(node, root, ints(np.flatnonzero(root_of_event == root))) for root, node in enumerate(roots)]

    splitter = _Splitter(statistics, phones, questions, centre, nodes, leaves)
    for number, line in enumerate(lines):
        if line.split:
            splitter.consider(number)
    smallest_gain = splitter.grow(max_leaves)

    threshold = smallest_gain if options.cluster_thresh < 0 else options.cluster_thresh
    for leaf, pdf in zip(leaves, _tie(statistics, leaves, threshold).tolist(), strict=True):
        leaf.node.otherwise = pdf
    return ContextDependency(width, centre, Tree.of(nodes))


class _Splitter:
    """Splits leaves, best first. It adds to the lists of `nodes` and `leaves`."""

    def __init__(
        self,
        statistics: TreeStatistics,
        phones: PhoneSharing,
        questions: Sequence[Phones],
        centre: int,
        nodes: list[Node],
        leaves: list[_Leaf],
    ) -> None:
        self._statistics, self._nodes, self._leaves = statistics, nodes, leaves
        width = statistics.events.shape[1] - 1
        classes = max(num_pdf_classes(phones.topology, phone) for phone in phones.topology.entry_of_phone)
        about_states = [tuple(range(count)) for count in range(1, classes)]
        self._questions = [*[questions] * width, about_states]  # by key
        size = 1 + max(statistics.events.max(), *map(max, questions), classes)
        self._answers = [_as_table(of_key, size) for of_key in self._questions]
        self._has_no_context = np.isin(statistics.events[:, centre], phones.context_independent)
        self._keys_without_context = centre, width
        self._waiting: list[tuple[float, int, int, int]] = []  # a heap of: minus the gain, leaf, key and question

    def consider(self, number: int) -> None:
        """Queues a leaf's best split, if it gains enough."""
        rows, events = self._leaves[number].rows, self._statistics.events
        keys = self._keys_without_context if self._has_no_context[rows].any() else range(events.shape[1])
        splits = []
        for key in keys if len(rows) > 1 else ():
            gain, question = best_question(
                self._statistics.sums, rows, events[:, key], self._answers[key], VARIANCE_FLOOR
            )
            splits.append((-gain, number, key, question))
        if splits and -min(splits)[0] > _LEAST_GAIN:
            heapq.heappush(self._waiting, min(splits))

    def grow(self, max_leaves: int) -> float:
        """Returns the gain of the smallest split, or 0 if there was none."""
        gains = []
        while self._waiting and len(self._leaves) < max_leaves:
            minus_gain, number, key, question = heapq.heappop(self._waiting)
            gains.append(-minus_gain)
            parent = self._leaves[number]
            says_yes = self._answers[key][question, self._statistics.events[parent.rows, key]] > 0
            yes, no = (_Leaf(Node(), parent.root, parent.rows[side]) for side in (says_yes, ~says_yes))
            parent.node.key, parent.node.otherwise = key, len(self._nodes) + 1
            parent.node.children = dict.fromkeys(self._questions[key][question], len(self._nodes))
            self._nodes += yes.node, no.node
            self._leaves[number] = yes
            self._leaves.append(no)
            self.consider(number)
            self.consider(len(self._leaves) - 1)
        return min(gains, default=0)


def _as_table(questions: Sequence[Sequence[int]], size: int) -> np.ndarray:
    table = np.zeros((len(questions), size), np.uint8)
    for row, values in zip(table, questions, strict=True):
        row[list(values)] = 1
    return table


def _tie(statistics: TreeStatistics, leaves: Sequence[_Leaf], threshold: float) -> Ints:
    """Returns the pdf of each leaf. Only leaves of the same root are tied, and each root's pdfs are consecutive."""
    group = np.repeat(ints(np.arange(len(leaves))), [len(leaf.rows) for leaf in leaves])
    sums = statistics.pooled(np.concatenate([leaf.rows for leaf in leaves]), group, len(leaves))
    root = np.array([leaf.root for leaf in leaves])

    def within(members: np.ndarray) -> Iterator[tuple[float, int, int]]:
        return ((loss, members[kept], members[joined]) for loss, kept, joined in merges(sums[members]))

    tied_to, count, rounding = np.arange(len(leaves)), len(leaves), False
    for loss, kept, joined in heapq.merge(*(within(np.flatnonzero(root == each)) for each in np.unique(root))):
        rounding |= loss > threshold
        if rounding and count % _MULTIPLE == 0:
            break
        tied_to[tied_to == joined] = kept
        count -= 1
    return ints(np.unique(root * len(leaves) + tied_to, return_inverse=True)[1])
