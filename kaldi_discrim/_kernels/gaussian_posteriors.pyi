from kaldi_discrim.arrays import Floats32, Ints

def expected_rows(
    offsets: Ints,
    peaks: Floats32,
    means: Floats32,
    precisions: Floats32,
    features: Floats32,
    pdf: Ints,
    frame: Ints,
    weight: Floats32,
    table: Floats32,
) -> Floats32: ...
