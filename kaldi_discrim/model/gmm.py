"""Gaussian mixtures with diagonal covariances, and the acoustic model that holds them."""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import Floats, Floats32, Ints
from kaldi_discrim.model.reprs import brief_repr
from kaldi_discrim.model.transitions import TransitionModel

# Logarithms are slow, so this many variances are multiplied before each. A double can hold the product of any
# that a model file can store.
_FACTORS = 8


@brief_repr
@dataclass(frozen=True, eq=False)
class Gmms:
    """One Gaussian mixture for each pdf, with a row in each array for each Gaussian.

    Two other kinds have `is_diagonal` false. With full covariances, `variances` holds their diagonals. With
    several HLDA transforms, `means` and `variances` are in the space of each Gaussian's own transform.

    Attributes
    ----------
    offsets : ndarray of int32, shape (num_pdfs + 1,)
        The Gaussians of pdf j are rows `offsets[j]` up to `offsets[j + 1]`.
    weights : ndarray of float64, shape (num_gaussians,)
        Mixture weights. Each pdf's sum to 1.
    means, variances : ndarray of float64, shape (num_gaussians, dim)
        The parameters of each Gaussian.
    """

    offsets: Ints
    weights: Floats
    means: Floats
    variances: Floats

    @property
    def num_pdfs(self) -> int:
        """The number of mixtures."""
        return len(self.offsets) - 1

    @property
    def num_gaussians(self) -> int:
        """The number of Gaussians in all the mixtures."""
        return len(self.weights)

    @property
    def dim(self) -> int:
        """The dimension of the features."""
        return self.means.shape[1]

    def log_peaks(self) -> Floats:
        """Returns the log density of each weighted Gaussian at its own mean, of shape (num_gaussians,)."""
        products = np.multiply.reduceat(self.variances, range(0, self.dim, _FACTORS), axis=1, dtype=np.float64)
        with np.errstate(divide="ignore"):
            return np.log(self.weights) - 0.5 * (np.log(products).sum(axis=1) + self.dim * np.log(2 * np.pi))

    def natural(self) -> tuple[Floats32, Floats32, Floats32]:
        """Returns what a Kaldi file holds, as float32: weights, means over variances, and inverse variances."""
        return (
            self.weights.astype(np.float32),
            (self.means / self.variances).astype(np.float32),
            (1 / self.variances).astype(np.float32),
        )

    @classmethod
    def from_natural(cls, offsets: Ints, weights: Floats32, scaled_means: Floats32, precisions: Floats32) -> "Gmms":
        """Makes mixtures from `offsets` and the three arrays that `natural` returns."""
        variances = 1 / precisions.astype(np.float64)
        return cls(offsets, weights.astype(np.float64), scaled_means * variances, variances)

    def as_stored(self) -> "Gmms":
        """Returns the mixtures rounded as they would be by a save and a load."""
        stored = Gmms.from_natural(self.offsets, *self.natural())
        return replace(self, weights=stored.weights, means=stored.means, variances=stored.variances)

    @property
    def is_diagonal(self) -> bool:
        """Whether these are plain diagonal Gaussians, the only kind that Kaldi's gmm-* programs read."""
        return type(self) is Gmms

    def in_feature_space(self, rows: slice) -> tuple[Floats, Floats]:
        """Returns the means, of shape (n, dim), and covariances, (n, dim, dim), of the Gaussians in `rows`."""
        return self.means[rows], self.variances[rows, :, None] * np.eye(self.dim)


@dataclass(frozen=True, eq=False)
class Model:
    """A GMM-HMM acoustic model: the contents of a Kaldi final.mdl.

    Attributes
    ----------
    transitions : TransitionModel
        The HMMs.
    gmms : Gmms
        The output distribution of each pdf.
    """

    transitions: TransitionModel
    gmms: Gmms
