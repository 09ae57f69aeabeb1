from kaldi_discrim.arrays import Floats32, Ints

def posterior_lengths(data: memoryview, num_frames: int) -> Ints | None:
    """The number of entries in each frame; None if `data` ends too soon; ValueError if it is damaged."""

def parse_naturals(text: bytes) -> Ints | None:
    """Numbers of up to nine digits, separated by white space; None if there is anything else."""

def expand_columns(data: bytes, least: float, span: float, rows: int, columns: int) -> Floats32:
    """Decodes the body of a matrix of type CM."""
