"""Gaussian mixtures with diagonal covariances, and the acoustic model that holds them."""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import Floats, Floats32, Ints
from kaldi_discrim.model.transitions import TransitionModel

# Logarithms are slow, so one serves this many variances. A double can hold the product of any that a file can.
_FACTORS = 8


@dataclass(frozen=True, eq=False)
class Gmms:
    """One mixture per pdf. The Gaussians of pdf j are rows `offsets[j]` up to `offsets[j + 1]`."""

    offsets: Ints
    weights: Floats
    means: Floats
    variances: Floats

    @property
    def num_pdfs(self) -> int:
        return len(self.offsets) - 1

    @property
    def num_gaussians(self) -> int:
        return len(self.weights)

    @property
    def dim(self) -> int:
        return self.means.shape[1]

    def log_peaks(self) -> Floats:
        """The log of each weighted Gaussian at its own mean."""
        products = np.multiply.reduceat(self.variances, range(0, self.dim, _FACTORS), axis=1, dtype=np.float64)
        with np.errstate(divide="ignore"):
            return np.log(self.weights) - 0.5 * (np.log(products).sum(axis=1) + self.dim * np.log(2 * np.pi))

    def natural(self) -> tuple[Floats32, Floats32, Floats32]:
        """Weights, means over variances and inverse variances in single precision: what a Kaldi file holds."""
        return (
            self.weights.astype(np.float32),
            (self.means / self.variances).astype(np.float32),
            (1 / self.variances).astype(np.float32),
        )

    @classmethod
    def from_natural(cls, offsets: Ints, weights: Floats32, scaled_means: Floats32, precisions: Floats32) -> "Gmms":
        variances = 1 / precisions.astype(np.float64)
        return cls(offsets, weights.astype(np.float64), scaled_means * variances, variances)

    def as_stored(self) -> "Gmms":
        """The mixtures as they would be after a save and a load."""
        stored = Gmms.from_natural(self.offsets, *self.natural())
        return replace(self, weights=stored.weights, means=stored.means, variances=stored.variances)

    @property
    def is_diagonal(self) -> bool:
        """False for the kinds in `covariances`, which Kaldi has no file for."""
        return type(self) is Gmms

    def in_feature_space(self, rows: slice) -> tuple[Floats, Floats]:
        """Some Gaussians' means and covariance matrices."""
        return self.means[rows], self.variances[rows, :, None] * np.eye(self.dim)


@dataclass(frozen=True, eq=False)
class Model:
    transitions: TransitionModel
    gmms: Gmms
