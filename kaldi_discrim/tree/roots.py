"""The top of a tree, which leads from a phone to its roots. A monophone tree has nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass

from kaldi_discrim.model.transitions import Topology
from kaldi_discrim.model.tree import LEAF, ContextDependency, Node, Tree
from kaldi_discrim.tree.clustering import Phones


@dataclass(frozen=True)
class Root:
    """A line of phones/roots.int."""

    phones: Phones
    shared: bool  # whether all the states of the HMM have one root, or each its own
    split: bool  # whether the root may be split


@dataclass(frozen=True)
class PhoneSharing:
    """What a lang directory says of its phones' HMMs, and of which may share states."""

    topology: Topology
    sets: Sequence[Phones]  # the phones that no question from clustering tells apart, such as AH_B and AH_E
    roots: Sequence[Root]
    extra_questions: Sequence[Phones]
    context_independent: Sequence[int]


def num_pdf_classes(topology: Topology, phone: int) -> int:
    return 1 + max(max(state.forward_pdf_class, state.self_loop_pdf_class) for state in topology.of(phone))


def stub(roots: Sequence[Root], topology: Topology, width: int, centre: int) -> tuple[list[Node], list[Root]]:
    """Returns the nodes of a tree whose leaves are the roots, numbered from 0. Also returns each leaf's line."""
    nodes: list[Node] = []
    root_of_leaf: list[Root] = []

    def add(node: Node) -> int:
        nodes.append(node)
        return len(nodes) - 1

    def add_leaf(root: Root) -> int:
        root_of_leaf.append(root)
        return add(Node(LEAF, len(root_of_leaf) - 1))

    def add_subtree(some: Sequence[Root]) -> int:
        if len(some) > 1:
            place, half = add(node := Node(centre)), len(some) // 2
            node.children = dict.fromkeys((phone for root in some[:half] for phone in root.phones), len(nodes))
            add_subtree(some[:half])
            node.otherwise = add_subtree(some[half:])
            return place
        if some[0].shared:
            return add_leaf(some[0])
        place, classes = add(node := Node(width)), max(num_pdf_classes(topology, phone) for phone in some[0].phones)
        node.children = {pdf_class: add_leaf(some[0]) for pdf_class in range(classes)}
        return place

    add_subtree(roots)
    return nodes, root_of_leaf


def monophone_tree(phone_sets: Sequence[Phones], topology: Topology) -> ContextDependency:
    """Gives each state of each set of phones a pdf."""
    nodes, _ = stub([Root(phones, shared=False, split=False) for phones in phone_sets], topology, 1, 0)
    return ContextDependency(1, 0, Tree.of(nodes))
