from kaldi_discrim.arrays import Floats, Ints

def matching_frames(start: Ints, offsets: Ints, ids: Ints, label: Ints, wanted: Ints) -> Ints: ...
def overlap_accuracy(
    label: Ints,
    start: Ints,
    end: Ints,
    reference_label: Ints,
    reference_start: Ints,
    reference_end: Ints,
    num_frames: int,
    insertion: float,
) -> Floats: ...
