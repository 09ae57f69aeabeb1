from kaldi_discrim.arrays import Floats32

class MatrixFrames:
    def __init__(self, log_likelihoods: Floats32) -> None: ...
