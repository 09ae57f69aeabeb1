"""Sufficient statistics of a model."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arguments import checked
from kaldi_discrim.arrays import Floats
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.reprs import brief_repr


@brief_repr
@dataclass(frozen=True, eq=False)
class Statistics:
    """The numerator or the denominator statistics of a model.

    `a + b` adds two sets, and `a[i:j]` selects Gaussians. `Scorer.zeros` makes an empty pair.

    Attributes
    ----------
    gaussians : ndarray of float64, shape (num_gaussians, 1 + 2 * dim)
        `count`, `sum` and `sum_of_squares`, side by side.
    transitions : ndarray of float64, shape (num_ids + 1,)
        The count of each transition-id.
    products : ndarray of float64, shape (num_gaussians, dim * (dim - 1) / 2), or None
        For models that are not diagonal: the weighted sums of `x[i] * x[j]`, for j < i.
    """

    gaussians: Floats  # a row per Gaussian: the weighted sums of 1, of x and of x squared
    transitions: Floats  # a count per transition-id
    products: Floats | None = None  # for full covariances: the weighted sums of x[i] * x[j], for j < i

    @classmethod
    @checked
    def zeros(cls, model: Model, full_dim: int | None = None) -> "Statistics":
        """Makes empty statistics.

        Parameters
        ----------
        model : Model
            The model that they are for.
        full_dim : int, optional
            If given, they have `products`, and are for features of this dimension.

        Returns
        -------
        Statistics
            All zero.
        """
        count, dim = model.gmms.num_gaussians, full_dim or model.gmms.dim
        products = np.zeros((count, dim * (dim - 1) // 2)) if full_dim or not model.gmms.is_diagonal else None
        return cls(np.zeros((count, 1 + 2 * dim)), np.zeros(model.transitions.num_ids + 1), products)

    @property
    def dim(self) -> int:
        """The dimension of the features."""
        return self.gaussians.shape[1] // 2

    @property
    def count(self) -> Floats:
        """The occupancy of each Gaussian, of shape (num_gaussians,)."""
        return self.gaussians[:, 0]

    @property
    def sum(self) -> Floats:
        """The weighted sum of the features, of shape (num_gaussians, dim)."""
        return self.gaussians[:, 1 : 1 + self.dim]

    @property
    def sum_of_squares(self) -> Floats:
        """The weighted sum of the squared features, of shape (num_gaussians, dim)."""
        return self.gaussians[:, 1 + self.dim :]

    def __getitem__(self, rows: slice) -> "Statistics":
        """Selects the statistics of some Gaussians, and keeps all the transition counts."""
        products = None if self.products is None else self.products[rows]
        return Statistics(self.gaussians[rows], self.transitions, products)

    def __add__(self, other: "Statistics") -> "Statistics":
        if not isinstance(other, Statistics):
            return NotImplemented
        products = None if self.products is None or other.products is None else self.products + other.products
        return Statistics(self.gaussians + other.gaussians, self.transitions + other.transitions, products)
