"""Evaluates and accumulates Gaussian mixtures with the vector kernels."""

import numpy as np

from kaldi_discrim._kernels import cpu, gmm
from kaldi_discrim.arrays import Floats32
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.statistics import Statistics

# A cell with less weight than this is not accumulated, so a count is short by at most this much per cell of its pdf.
MIN_WEIGHT = 1e-6

_LOG_ZERO = -1e30


class GmmScorer:
    """Holds the mixtures in the layout that cython/gmm.h describes."""

    def __init__(self, gmms: Gmms) -> None:
        scale = np.sqrt(0.5 / gmms.variances)
        rows = np.empty((gmms.num_gaussians, 1 + 2 * gmms.dim), np.float32)
        rows[:, 0], rows[:, 1::2], rows[:, 2::2] = np.maximum(gmms.log_peaks(), _LOG_ZERO), scale, -scale * gmms.means
        self._model = cpu.lanes(), rows, gmms.offsets

    def log_likelihoods(self, features: Floats32, cells: Cells) -> Floats32:
        return gmm.Evaluation(*self._model, features, cells.pdfs, cells.offsets, cells.frame, False).log_likelihoods

    def evaluate(self, features: Floats32, cells: Cells) -> "Evaluation":
        return Evaluation(gmm.Evaluation(*self._model, features, cells.pdfs, cells.offsets, cells.frame, True))


class Evaluation:
    """Scored cells, which remember how their likelihood divides among their Gaussians, to one part in 65,000."""

    def __init__(self, kernel: gmm.Evaluation) -> None:
        self._kernel = kernel
        self.log_likelihoods = kernel.log_likelihoods

    def accumulate(
        self, weights: tuple[Floats32, Floats32], into: tuple[Statistics, Statistics], groups: range
    ) -> None:
        """Adds some groups of cells to a numerator and a denominator. Threads may share out the groups."""
        self._kernel.accumulate(weights, (into[0].gaussians, into[1].gaussians), MIN_WEIGHT, groups.start, groups.stop)
