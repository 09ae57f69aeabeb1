"""Mixtures whose covariances are not diagonal."""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import Bools, Floats, Floats32, Ints
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.reprs import brief_repr
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.model.symmetric import products, quadratic_forms, unpack


@brief_repr
@dataclass(frozen=True, eq=False)
class FullGmms(Gmms):
    """Mixtures with full covariances, held as variances and correlations so that rescaling a variance is safe."""

    correlations: Floats32  # below the diagonal

    @classmethod
    def of(cls, gmms: Gmms, variances: Floats, below: Floats) -> "FullGmms":
        """Returns `gmms` with new covariances, given as their diagonals and the elements below those."""
        correlations = (below / products(np.sqrt(variances))).astype(np.float32)
        return cls(gmms.offsets, gmms.weights, gmms.means, variances, correlations)

    def below(self, rows: slice = slice(None)) -> Floats:
        """Returns the covariances below the diagonal."""
        return self.correlations[rows] * products(np.sqrt(self.variances[rows]))

    def in_feature_space(self, rows: slice) -> tuple[Floats, Floats]:
        return self.means[rows], unpack(self.variances[rows], self.below(rows))


@brief_repr
@dataclass(frozen=True, eq=False)
class ProjectedGmms(Gmms):
    """Multiple HLDA. Each Gaussian is diagonal after its class's transform, and its parameters are in that space.

    The first dimensions there are useful. In the rest, all the Gaussians of a class have the same parameters.
    """

    classes: Ints  # by Gaussian
    transforms: Floats  # by class, square
    useful_dims: Ints  # by class

    @property
    def is_useful(self) -> Bools:
        """Whether each dimension of each Gaussian is useful, as opposed to tied."""
        return np.arange(self.dim) < self.useful_dims[self.classes, None]

    def in_feature_space(self, rows: slice) -> tuple[Floats, Floats]:
        used, which = np.unique(self.classes[rows], return_inverse=True)
        inverses = np.linalg.inv(self.transforms[used])[which]
        means = np.einsum("gij,gj->gi", inverses, self.means[rows])
        return means, inverses * self.variances[rows, None, :] @ inverses.transpose(0, 2, 1)

    def project(self, statistics: Statistics) -> Statistics:
        """Projects statistics into each Gaussian's own space.

        In the tied dimensions they are set to match the model.
        """
        assert statistics.products is not None
        count = statistics.count[:, None]
        sums, squares = count * self.means, count * (self.variances + self.means**2)
        for number, (transform, useful) in enumerate(zip(self.transforms, self.useful_dims, strict=True)):
            members, rows = np.flatnonzero(self.classes == number), transform[:useful]
            sums[members, :useful] = statistics.sum[members] @ rows.T
            second = statistics.sum_of_squares[members], statistics.products[members]
            squares[members, :useful] = quadratic_forms(*second, rows)
        return replace(statistics, gaussians=np.hstack((count, sums, squares)), products=None)
