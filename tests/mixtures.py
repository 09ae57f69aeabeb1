"""Random input for the tests of Gaussian scoring and accumulation."""

import numpy as np

from kaldi_discrim.arrays import ints, offsets_of, row_of
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.gmm import Gmms


def scoring_case(dim):
    """Diagonal GMMs, features, cells and a weight per cell.

    It has sizes on both sides of every tile and chunk, a pdf with no cells, and one with no weight.
    """
    rng = np.random.default_rng(dim)
    sizes, counts = [1, 2, 3, 17, 40, 5, 4, 2], [33, 1, 0, 256, 257, 2100, 50, 31]
    shape = sum(sizes), dim
    weights = np.concatenate([rng.dirichlet([2] * size) for size in sizes])
    gmms = Gmms(offsets_of(sizes), weights, rng.normal(size=shape) / dim**0.5, rng.uniform(0.8, 1.3, shape))
    features = rng.normal(size=(2500, dim)).astype(np.float32)
    cells = Cells(
        ints(np.arange(8)),
        offsets_of(counts),
        ints(np.concatenate([np.sort(rng.permutation(2500)[:n]) for n in counts])),
    )
    cell_weights = rng.random(len(cells)) * (rng.random(len(cells)) < 0.6) * (row_of(cells.offsets) != 6)
    return gmms, features, cells, cell_weights.astype(np.float32)
