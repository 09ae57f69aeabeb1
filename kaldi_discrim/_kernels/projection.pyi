from kaldi_discrim.arrays import Floats32

WIDTH_MULTIPLE: int

def project(lanes: int, features: Floats32, left: int, right: int, weights: Floats32, out: Floats32) -> None:
    """Multiplies each window of frames, followed by a 1, by `weights`, whose width is padded to WIDTH_MULTIPLE."""
