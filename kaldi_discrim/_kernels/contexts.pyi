from kaldi_discrim.arrays import Ints

def latest_phones(source: Ints, target: Ints, phone: Ints, starts: Ints, num_nodes: int) -> tuple[Ints, Ints]:
    """For each node, the phones that a path can have passed last: their number, and all of them end to end.

    Arcs are in topological order, and those of phone 0 are passed over. Before the first phone there is 0.
    """

def descend(key: Ints, offsets: Ints, values: Ints, children: Ints, otherwise: Ints, events: Ints) -> Ints:
    """The answer of a `model.tree.Tree` to each row of `events`, or -1."""
