from kaldi_discrim.arrays import Floats, Floats32, Ints

def compensate(
    lanes: int,
    rows: Ints,
    means: Floats,
    variances: Floats,
    matrix: Floats32,
    inverse: Floats32,
    noise_mean: Floats32,
    channel: Floats32,
    noise_variances: Floats32,
) -> tuple[Floats, Floats]: ...
