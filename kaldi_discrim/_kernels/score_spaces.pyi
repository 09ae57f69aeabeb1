from kaldi_discrim.arrays import Floats, Floats32, Ints

class CompetingHmms:
    cell_offsets: Ints
    cell_frame: Ints

    def __init__(
        self,
        hmm_set: Ints,
        start: Ints,
        length: Ints,
        pdfs: Ints,
        shape: Ints,
        way_offsets: Ints,
        ways: Ints,
        num_pdfs: int,
        num_frames: int,
    ) -> None: ...
    def best_paths(self, log_likelihoods: Floats32) -> Floats32: ...

def mean_derivatives(
    offsets: Ints, peaks: Floats32, means: Floats32, precisions: Floats32, features: Floats32, pdf: Ints, frame: Ints
) -> Floats32: ...
def sum_into_rows(row: Ints, index: Ints, values: Floats32, size: int) -> Floats32: ...
def dot_by_class(features: Floats32, classes: Ints, weights: Floats) -> Floats: ...
def sum_by_class(features: Floats32, classes: Ints, weights: Floats, size: int) -> Floats: ...
