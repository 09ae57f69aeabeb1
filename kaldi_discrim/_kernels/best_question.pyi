import numpy as np
from numpy.typing import NDArray

from kaldi_discrim.arrays import Floats32, Ints

def best_question(
    sums: Floats32, rows: Ints, value: Ints, answers: NDArray[np.uint8], variance_floor: float
) -> tuple[float, int]: ...
