from kaldi_discrim.arrays import Ints

def connect_and_sort(source: Ints, target: Ints, offsets: Ints, num_ids: int, num_states: int, start: int) -> Ints:
    """The arcs on paths from `start` to target -1, in topological order.

    Raises ValueError if there are none, if a cycle can be reached, or if an index is out of range. So the kernels which
    follow need not check.
    """
