from kaldi_discrim.arrays import Ints

def useful_arcs(source: Ints, target: Ints, offsets: Ints, num_ids: int, num_states: int, start: int) -> Ints | None:
    """The arcs on paths from `start` to target -1, in topological order; None if a cycle can be reached.

    Raises ValueError if an index is out of range, so that the kernels which follow need not check.
    """
