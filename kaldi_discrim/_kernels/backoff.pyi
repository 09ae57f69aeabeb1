from kaldi_discrim.arrays import Floats, Ints

def compose(
    order: Ints,
    source: Ints,
    target: Ints,
    word: Ints,
    num_states: int,
    lm_offsets: Ints,
    lm_word: Ints,
    lm_target: Ints,
    lm_cost: Floats,
    lm_final: Floats,
    lm_start: int,
) -> tuple[int, Ints, Ints, Ints, Floats]: ...
