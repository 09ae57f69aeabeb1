from kaldi_discrim.arrays import Bools, Floats, Ints

def forward(
    source: Ints, target: Ints, starts: Ints, ends: Ints, num_nodes: int, score: Floats
) -> tuple[Floats, Floats]:
    """Per lattice, the log of the sum over paths; and each arc's share of the probability that reaches its target."""

def posteriors(source: Ints, target: Ints, ends: Ints, num_nodes: int, share: Floats) -> Floats: ...
def expectations(
    source: Ints, target: Ints, ends: Ints, num_nodes: int, share: Floats, posterior: Floats, value: Floats
) -> tuple[Floats, Floats]:
    """Per lattice, the mean over paths of the summed `value`; and its derivative by each arc's score."""

def viterbi(source: Ints, target: Ints, starts: Ints, num_nodes: int, score: Floats) -> tuple[Floats, Ints]:
    """The score of the best path into each node, and its last arc."""

def trace_back(source: Ints, ends: Ints, last_arc: Ints) -> Bools:
    """Whether each arc is on the best path of its lattice."""
