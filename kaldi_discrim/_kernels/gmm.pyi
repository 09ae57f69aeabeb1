from kaldi_discrim.arrays import Floats, Floats32, Ints

def supports(lanes: int) -> bool:
    """Whether this CPU can run the kernel whose vectors hold `lanes` floats."""

class Evaluation:
    log_likelihoods: Floats32

    def __init__(
        self,
        lanes: int,
        gaussians: Floats32,
        gaussian_offsets: Ints,
        features: Floats32,
        cell_pdfs: Ints,
        cell_offsets: Ints,
        cell_frame: Ints,
        for_accumulation: bool,
    ) -> None:
        """Scores the cells. cython/gmm.h describes the rows of `gaussians`."""

    def accumulate(
        self,
        weights: tuple[Floats32, Floats32],
        statistics: tuple[Floats, Floats],
        min_weight: float,
        first: int,
        end: int,
    ) -> None:
        """For each side, adds the cells that weigh at least `min_weight`, in `cell_pdfs[first:end]`."""
