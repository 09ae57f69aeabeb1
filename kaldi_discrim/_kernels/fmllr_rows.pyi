from kaldi_discrim.arrays import Floats

def update_rows(
    transform: Floats, cofactors: Floats, inverses: Floats, least_squares: Floats, frames: float
) -> None: ...
