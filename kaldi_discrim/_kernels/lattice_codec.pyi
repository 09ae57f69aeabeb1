from kaldi_discrim.arrays import Floats32, Ints

def decode(
    data: memoryview, num_states: int, compact: bool
) -> tuple[int, tuple[Ints, Ints, Ints, Floats32, Floats32, Ints, Ints]] | None: ...
