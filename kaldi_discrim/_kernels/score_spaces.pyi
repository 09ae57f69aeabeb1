from kaldi_discrim.arrays import Floats, Floats32, Ints

class CompetingHmms:
    """Runs every HMM of a bank over each of some spans of one utterance."""

    cell_offsets: Ints  # by pdf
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
    ) -> None:
        """Finds the cells. Spans are distinct, not empty, and sorted by start, bank and length.

        The arrays after those are a `structured.rivals.Banks`.
        """

    def best_paths(self, log_likelihoods: Floats32) -> Floats32:
        """By span and HMM, the log-likelihood along the best state path, or -inf if there is none."""

def mean_derivatives(
    offsets: Ints, peaks: Floats32, means: Floats32, precisions: Floats32, features: Floats32, pdf: Ints, frame: Ints
) -> Floats32:
    """For each cell, the derivative of its log-likelihood by a shift of all the means of its mixture."""

def sum_into_rows(row: Ints, index: Ints, values: Floats32, size: int) -> Floats32:
    """Adds `values[index[i]]` to row `row[i]`."""

def dot_by_class(features: Floats32, classes: Ints, weights: Floats) -> Floats:
    """Each row's product with its class's weights."""

def sum_by_class(features: Floats32, classes: Ints, weights: Floats, size: int) -> Floats:
    """The weighted sum of each class's rows."""
