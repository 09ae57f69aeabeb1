from kaldi_discrim.arrays import Ints

def useful_arcs(source: Ints, target: Ints, num_states: int, start: int) -> Ints | None:
    """The arcs on paths from `start` to target -1, in topological order; None if a cycle can be reached."""
