from kaldi_discrim.arrays import Ints

def align_words(
    node_offsets: Ints,
    arc_offsets: Ints,
    source: Ints,
    target: Ints,
    word: Ints,
    opens_at: Ints,
    closes_at: Ints,
    max_variants: int,
) -> tuple[Ints, Ints, Ints, Ints, tuple[Ints, Ints, Ints]]:
    """`opens_at` and `closes_at` give the frame at which an arc begins or ends a word, or -1.

    Returns the number of variants of each node; each new arc's origin, and the variants of its source and target; and
    its word, start and end. Raises ValueError with the index of a lattice that needs more than `max_variants`.
    """
