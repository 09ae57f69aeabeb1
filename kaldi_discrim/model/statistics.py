"""Sufficient statistics of a model."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.model.gmm import Model


@dataclass(frozen=True, eq=False)
class Statistics:
    gaussians: Floats  # a row per Gaussian: the weighted sums of 1, of x and of x squared
    transitions: Floats  # a count per transition-id
    products: Floats | None = None  # for full covariances: the weighted sums of x[i] * x[j], for j < i

    @classmethod
    def zeros(cls, model: Model, full_dim: int | None = None) -> "Statistics":
        """Those that the model needs or, given `full_dim`, full ones of that dimension."""
        count, dim = model.gmms.num_gaussians, full_dim or model.gmms.dim
        products = np.zeros((count, dim * (dim - 1) // 2)) if full_dim or not model.gmms.is_diagonal else None
        return cls(np.zeros((count, 1 + 2 * dim)), np.zeros(model.transitions.num_ids + 1), products)

    @property
    def dim(self) -> int:
        return self.gaussians.shape[1] // 2

    @property
    def count(self) -> Floats:
        return self.gaussians[:, 0]

    @property
    def sum(self) -> Floats:
        return self.gaussians[:, 1 : 1 + self.dim]

    @property
    def sum_of_squares(self) -> Floats:
        return self.gaussians[:, 1 + self.dim :]

    def __getitem__(self, rows: slice) -> "Statistics":
        """Those of some Gaussians, with all the transitions."""
        products = None if self.products is None else self.products[rows]
        return Statistics(self.gaussians[rows], self.transitions, products)

    def __add__(self, other: "Statistics") -> "Statistics":
        products = None if self.products is None or other.products is None else self.products + other.products
        return Statistics(self.gaussians + other.gaussians, self.transitions + other.transitions, products)
