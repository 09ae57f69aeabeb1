from kaldi_discrim.arrays import Floats, Floats32, Ints

def supports(lanes: int) -> bool:
    """Whether this CPU can run the kernel whose vectors hold `lanes` floats."""

def score(
    blocks: Floats32, block_offsets: Ints, features: Floats32, cell_offsets: Ints, cell_frame: Ints
) -> tuple[Floats32, Floats32]:
    """`peak` and `total` per cell; its log-likelihood is `peak + log(total)`."""

def accumulate(
    blocks: Floats32,
    block_offsets: Ints,
    features: Floats32,
    cell_offsets: Ints,
    cell_frame: Ints,
    log_likelihoods: Floats32,
    weights: Floats32,
    min_weight: float,
    gaussian_offsets: Ints,
    statistics: Floats,
    first_pdf: int,
    end_pdf: int,
) -> None:
    """Adds the cells of a range of pdfs that weigh at least `min_weight` to `statistics`."""
