"""Kaldi's `tree`: a context width, the central position, and nested nodes.

A node is `CE answer`, `SE key [ values ] { yes no }`, `TE key size ( children )` or `NULL`. Key -1 is the pdf class,
and the others are positions in the context.
"""

from collections.abc import Iterator

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.kinds import TREE, reads
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.model.tree import LEAF, LEFT, NOWHERE, PDF_CLASS, PHONE, RIGHT, Node, Tree


@reads(TREE)
def read_tree(reader: Reader) -> Tree:
    reader.read_mode()
    reader.expect("ContextDependency")
    _, centre = reader.count(), reader.count()
    reader.expect("ToPdf")
    nodes: list[Node] = []
    unfinished = [_read_node(reader, centre, nodes)]  # a stack, since trees can be deeper than Python's
    while unfinished:
        if next(unfinished[-1], False):
            unfinished.append(_read_node(reader, centre, nodes))
        else:
            unfinished.pop()
    reader.expect("EndContextDependency")
    return Tree.of(nodes)


def _read_node(reader: Reader, centre: int, nodes: list[Node]) -> Iterator[bool]:
    """Yields whenever a child is to be read."""
    nodes.append(node := Node())
    kind = reader.expect("CE", "SE", "TE", "NULL")
    if kind in ("CE", "NULL"):
        node.key, node.otherwise = LEAF, reader.count() if kind == "CE" else NOWHERE
        return
    key = reader.integer()
    node.key = PDF_CLASS if key == -1 else key - centre + PHONE
    if key != -1 and not LEFT <= node.key <= RIGHT:
        raise FormatError("the tree asks about more than one phone on each side, which is not supported")
    if kind == "SE":
        node.children = dict.fromkeys(reader.integer_vector().tolist(), len(nodes))
        reader.expect("{")
        yield True
        node.otherwise = len(nodes)
        yield True
        reader.expect("}")
    else:
        node.children = children = {}
        size = reader.count()
        reader.expect("(")
        for value in range(size):
            children[value] = len(nodes)
            yield True
        reader.expect(")")
