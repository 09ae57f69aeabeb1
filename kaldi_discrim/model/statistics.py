"""Sufficient statistics of a model."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.model.gmm import Model


@dataclass(frozen=True, eq=False)
class Statistics:
    gaussians: Floats  # a row per Gaussian: the weighted sums of 1, of x and of x squared
    transitions: Floats  # a count per transition-id

    @classmethod
    def zeros(cls, model: Model) -> "Statistics":
        gmms = model.gmms
        return cls(np.zeros((gmms.num_gaussians, 1 + 2 * gmms.dim)), np.zeros(model.transitions.num_ids + 1))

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

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(self.gaussians + other.gaussians, self.transitions + other.transitions)
