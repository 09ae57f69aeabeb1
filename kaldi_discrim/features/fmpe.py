"""fMPE and fMMI: a discriminatively trained offset that is added to each frame (Povey 2005, "Improvements to fMPE")."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldi_discrim._kernels import cpu
from kaldi_discrim._kernels import fmpe as kernel
from kaldi_discrim.arrays import Floats, Floats32, Ints, in_blocks, ints

# No file records how many Gaussians were selected in training. This is the default of Kaldi's scripts.
NUM_SELECTED = kernel.NUM_SELECTED

Context = tuple[tuple[int, float], ...]  # pairs of a distance in frames and a weight
Selection = tuple[Ints, Floats32]  # each frame's best Gaussians, and their posteriors

# As in fmpe-init: the frame itself, and on each side the averages over spans that grow with their distance.
_SPANS = (((1,), 1.0), ((2, 3), 0.5), ((4, 5), 0.5), ((6, 7, 8), 0.333))
_CONTEXTS = (((0, 1.0),), *(tuple((side * d, weight) for d in span) for span, weight in _SPANS for side in (-1, 1)))
_POSTERIOR_SCALE = 5.0


@dataclass(frozen=True, eq=False)
class Ubm:
    """A universal background model: one diagonal mixture for all speech. It is held as Kaldi's files hold it."""

    weights: Floats32  # by Gaussian
    scaled_means: Floats32  # means over variances, Gaussians by dimensions
    precisions: Floats32

    @property
    def dim(self) -> int:
        return self.precisions.shape[1]

    @cached_property
    def means(self) -> Floats32:
        return self.scaled_means / self.precisions

    @cached_property
    def scales(self) -> Floats32:
        return np.sqrt(self.precisions)

    @cached_property
    def constants(self) -> Floats32:
        """Each weighted Gaussian's log density at the origin."""
        terms = np.log(self.precisions / (2 * np.pi), dtype=np.float64) - self.means * self.scaled_means
        with np.errstate(divide="ignore"):
            return (np.log(self.weights) + 0.5 * terms.sum(axis=1)).astype(np.float32)

    @cached_property
    def _coefficients(self) -> Floats32:
        return np.ascontiguousarray(np.c_[self.scaled_means, -0.5 * self.precisions, self.constants].T)

    def select(self, features: Floats32) -> Selection:
        return kernel.select(cpu.lanes(), features, self._coefficients)

    def covariance(self) -> Floats:
        """Returns the covariance of the whole mixture."""
        weights = self.weights / self.weights.sum(dtype=np.float64)
        centred = self.means - weights @ self.means
        return (weights * centred.T) @ centred + np.diag(weights @ (1 / self.precisions))


@dataclass(frozen=True, eq=False)
class FmpeGradient:
    """The gradient of an objective by the projection, and for each element the sum of its terms' magnitudes."""

    signed: Floats32
    magnitude: Floats32

    @classmethod
    def zeros(cls, fmpe: "Fmpe") -> "FmpeGradient":
        return cls(np.zeros(fmpe.projection.shape, np.float32), np.zeros(fmpe.projection.shape, np.float32))

    def add(self, other: "FmpeGradient") -> None:
        self.signed[:] += other.signed
        self.magnitude[:] += other.magnitude


@dataclass(frozen=True, eq=False)
class Fmpe:
    """A UBM, and the projection of each frame's distances from its Gaussians."""

    ubm: Ubm
    posterior_scale: float
    projection: Floats32  # Gaussians by (dimensions + 1) by (contexts * dimensions)
    contexts: tuple[Context, ...]  # unlike in splicing, frames beyond the ends count as zero
    unwhitening: Floats32  # the offsets are learnt in a space where the features have unit covariance

    @classmethod
    def identity(cls, ubm: Ubm) -> "Fmpe":
        """Returns the transform that training starts from, which adds no offsets."""
        projection = np.zeros((len(ubm.weights), ubm.dim + 1, len(_CONTEXTS) * ubm.dim), np.float32)
        return cls(
            ubm, _POSTERIOR_SCALE, projection, _CONTEXTS, np.linalg.cholesky(ubm.covariance()).astype(np.float32)
        )

    @property
    def dim(self) -> int:
        return self.ubm.dim

    @np.errstate(all="ignore")
    def __call__(self, features: Floats32, frame_offsets: Ints | None = None) -> Floats32:
        """Returns the features plus their offsets. They are one utterance, unless `frame_offsets` divides them."""
        edges = ints([0, len(features)]) if frame_offsets is None else frame_offsets
        return Transformed(self, features, edges, self.ubm.select(features)).features

    def updated(self, gradient: FmpeGradient, learning_rate: float, l2_weight: float) -> tuple["Fmpe", float]:
        """Returns the transform after one gradient step, and the gain that the gradient predicts for it.

        Each element maximises a quadratic, minus `l2_weight` times its square. The curvature is the magnitude of its
        gradient's terms divided by `learning_rate`, so it moves by that rate if they all agree in sign, and by less if
        they do not.
        """
        projection, gain = np.empty_like(self.projection), 0.0
        for block in in_blocks(len(projection), 4):
            old, slope = self.projection[block], gradient.signed[block]
            curvature = gradient.magnitude[block] / learning_rate + 2 * l2_weight
            change = np.divide(slope - 2 * l2_weight * old, curvature, out=np.zeros_like(old), where=curvature != 0)
            projection[block] = old + change
            gain += float(np.vdot(change, slope))
        return replace(self, projection=projection), gain


class Transformed:
    """Utterances' `features` with their offsets added. It can backpropagate from them to the projection."""

    def __init__(self, fmpe: Fmpe, features: Floats32, frame_offsets: Ints, selection: Selection) -> None:
        ubm, self._unwhitening = fmpe.ubm, fmpe.unwhitening
        self._offset_features = kernel.OffsetFeatures(
            cpu.lanes(), features, frame_offsets, *selection, ubm.means, ubm.scales, fmpe.posterior_scale, fmpe.contexts
        )
        self.features: Floats32 = self._offset_features.project(fmpe.projection) @ fmpe.unwhitening.T
        self.features += features

    def by_offsets(self, by_features: Floats32) -> Floats32:
        """Converts derivatives by the features to derivatives by the offsets, in their whitened space."""
        return by_features @ self._unwhitening

    def add_gradient(self, by_offsets: Floats32, into: FmpeGradient, gaussians: range) -> None:
        """Adds the gradient for a range of the UBM's Gaussians to `into`. Threads may take separate ranges."""
        self._offset_features.add_gradient(by_offsets, into.signed, into.magnitude, gaussians.start, gaussians.stop)
