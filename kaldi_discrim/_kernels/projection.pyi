from kaldi_discrim.arrays import Bools, Floats32

WIDTH_MULTIPLE: int

def project(lanes: int, utterances: list[tuple[Floats32, int, int, Floats32]], dim: int) -> tuple[Floats32, Bools]:
    """Each utterance is its features, the left and right context, and weights padded in width to WIDTH_MULTIPLE.

    Multiplies each window of frames, followed by a 1, by the weights. Returns the results end to end, and whether each
    utterance's are finite and small enough to be squared.
    """
