"""Kaldi's `tree`: a context width, the central position, and nested nodes.

A node is `CE answer`, `SE key [ values ] { yes no }`, `TE key size ( children )` or `NULL`. Key -1 is the pdf class,
and the others are positions in the context.
"""

from collections.abc import Iterator

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.kinds import TREE, reads
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.writer import Writer
from kaldi_discrim.model.tree import LEAF, NOWHERE, ContextDependency, Node, Tree

_MAX_WIDTH = 32


@reads(TREE)
def read_tree(reader: Reader) -> Tree:
    """Reads a tree, and refuses one that asks about more than a triphone's context."""
    if (tree := read_context_dependency(reader).over_triphones()) is None:
        raise FormatError("the tree asks about more than one phone on each side, which is not supported")
    return tree


@reads(TREE)
def read_context_dependency(reader: Reader) -> ContextDependency:
    reader.read_mode()
    reader.expect("ContextDependency")
    width, centre = reader.count(), reader.count()
    if not centre < width <= _MAX_WIDTH:
        raise FormatError(f"the tree has its central phone at place {centre} of {width}")
    reader.expect("ToPdf")
    nodes: list[Node] = []
    unfinished = [_read_node(reader, width, nodes)]  # a stack, since trees can be deeper than Python's
    while unfinished:
        if next(unfinished[-1], False):
            unfinished.append(_read_node(reader, width, nodes))
        else:
            unfinished.pop()
    reader.expect("EndContextDependency")
    return ContextDependency(width, centre, Tree.of(nodes))


def _read_node(reader: Reader, width: int, nodes: list[Node]) -> Iterator[bool]:
    """Reads one node into `nodes`, and yields whenever the caller must read a child."""
    nodes.append(node := Node())
    kind = reader.expect("CE", "SE", "TE", "NULL")
    if kind in ("CE", "NULL"):
        node.key, node.otherwise = LEAF, reader.count() if kind == "CE" else NOWHERE
        return
    key = reader.integer()
    if not -1 <= key < width:
        raise FormatError(f"the tree asks about place {key} of a context of {width} phones")
    node.key = width if key == -1 else key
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


def write_context_dependency(writer: Writer, context: ContextDependency) -> None:
    writer.write_mode()
    writer.token("ContextDependency")
    writer.integer(context.width)
    writer.integer(context.centre)
    writer.token("ToPdf")
    unfinished = [_write_node(writer, context, 0)]
    while unfinished:
        if (child := next(unfinished[-1], None)) is None:
            unfinished.pop()
        else:
            unfinished.append(_write_node(writer, context, child))
    writer.line("EndContextDependency")


def _write_node(writer: Writer, context: ContextDependency, node: int) -> Iterator[int]:
    """Writes one node, and yields each child when the caller must write it."""
    tree = context.tree
    key, otherwise = (LEAF, NOWHERE) if node == NOWHERE else (int(tree.key[node]), int(tree.otherwise[node]))
    if key == LEAF:
        writer.token("NULL" if otherwise == NOWHERE else "CE")
        if otherwise != NOWHERE:
            writer.integer(otherwise)
        return
    arcs = slice(*tree.offsets[node : node + 2])
    writer.token("TE" if otherwise == NOWHERE else "SE")
    writer.integer(-1 if key == context.width else key)
    if otherwise == NOWHERE:
        child_of = dict(zip(tree.values[arcs].tolist(), tree.children[arcs].tolist(), strict=True))
        writer.integer(size := max(child_of, default=-1) + 1, "I")
        writer.token("(")
        yield from (child_of.get(value, NOWHERE) for value in range(size))
        writer.line(")")
    else:
        writer.integer_vector(tree.values[arcs])
        writer.token("{")
        yield from (int(tree.children[arcs.start]), otherwise)
        writer.line("}")
