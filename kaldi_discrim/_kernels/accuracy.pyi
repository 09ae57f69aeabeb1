from kaldi_discrim.arrays import Floats, Ints

def matching_frames(start: Ints, offsets: Ints, ids: Ints, label: Ints, wanted: Ints) -> Ints:
    """For each segment, the number of its frames t at which `label[transition-id] == wanted[t]`."""

def overlap_accuracy(
    label: Ints,
    start: Ints,
    end: Ints,
    reference_label: Ints,
    reference_start: Ints,
    reference_end: Ints,
    num_frames: int,
    insertion: float,
) -> Floats:
    """Povey 2004, eq. 7.14, with an insertion cost. Label 0 scores 0. The references are sorted by start."""
