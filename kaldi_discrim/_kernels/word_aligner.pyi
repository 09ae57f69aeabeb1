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
) -> tuple[Ints, Ints, Ints, Ints, tuple[Ints, Ints, Ints]]: ...
