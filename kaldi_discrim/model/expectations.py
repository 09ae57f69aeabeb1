"""The Gaussians' parameters at each frame, averaged by their posteriors: what a feature transform is fitted to."""

import numpy as np

from kaldi_discrim._kernels.gaussian_posteriors import expected_rows
from kaldi_discrim.arrays import Floats32, Ints
from kaldi_discrim.model.gmm import Gmms


class ExpectedParameters:
    """Averages the parameters of `target`, weighted by the Gaussian posteriors under `source`.

    The two must have corresponding Gaussians, and both must be diagonal.
    """

    def __init__(self, source: Gmms, target: Gmms) -> None:
        peaks, means, precisions = (
            x.astype(np.float32) for x in (source.log_peaks(), source.means, 1 / source.variances)
        )
        self._source = source.offsets, peaks, means, precisions
        self._parameters = np.hstack(target.natural()[1:])

    def __call__(self, features: Floats32, pdf: Ints, frame: Ints, weight: Floats32) -> tuple[Floats32, Floats32]:
        """Returns each frame's weighted sums, over its cells, of mean / variance and of 1 / variance."""
        sums = expected_rows(*self._source, features, pdf, frame, weight, self._parameters)
        return sums[:, : features.shape[1]], sums[:, features.shape[1] :]
