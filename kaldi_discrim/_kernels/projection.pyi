from kaldi_discrim.arrays import Floats32, Ints

WIDTH_MULTIPLE: int

def project(lanes: int, utterances: list[tuple[Floats32, int, int, Floats32]], dim: int, wanted: Ints) -> Floats32:
    """Each utterance is its features, the left and right context, and weights padded in width to WIDTH_MULTIPLE.

    Multiplies the window around each wanted frame, followed by a 1, by the weights. The frames are in order, and are
    numbered through the utterances end to end.
    """

def all_below(values: Floats32, limit: float) -> bool:
    """Whether a matrix's absolute values are, and none is NaN. It keeps the GIL, which NumPy would hand over."""
