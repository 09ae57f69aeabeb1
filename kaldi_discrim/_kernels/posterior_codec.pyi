from kaldi_discrim.arrays import Ints

def posterior_lengths(data: memoryview, num_frames: int) -> Ints | None:
    """The number of entries in each frame; None if `data` ends too soon; ValueError if it is damaged."""
