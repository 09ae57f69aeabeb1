"""fMPE and fMMI: a discriminatively trained offset that is added to each frame (Povey 2005, "Improvements to fMPE")."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Floats, Floats32

# No file records how many Gaussians were selected in training. This is the default of Kaldi's scripts.
NUM_SELECTED = 2

Context = tuple[tuple[int, float], ...]  # pairs of a distance in frames and a weight


@dataclass(frozen=True, eq=False)
class Fmpe:
    """A universal background model (UBM), and the projection of each frame's distances from its Gaussians."""

    weights: Floats  # by Gaussian
    means: Floats  # Gaussians by dimensions
    precisions: Floats
    posterior_scale: float
    projection: Floats32  # Gaussians by (dimensions + 1) by (contexts * dimensions)
    contexts: tuple[Context, ...]
    unwhitening: Floats  # the offsets are learnt in a space where the features have unit covariance

    @property
    def dim(self) -> int:
        return self.means.shape[1]

    @np.errstate(all="ignore")
    def __call__(self, features: Floats32) -> Floats32:
        """One utterance's features, with their offsets added."""
        frames = features.astype(np.float64)
        offsets = self._sum_over_contexts(self._project(frames, self._posteriors(frames)))
        return (frames + offsets @ self.unwhitening.T).astype(np.float32)

    def _posteriors(self, frames: Floats) -> Floats:
        """Frames by Gaussians. All but each frame's best few are zero."""
        scaled_means = self.means * self.precisions
        constants = np.log(self.weights) + 0.5 * (np.log(self.precisions) - self.means * scaled_means).sum(axis=1)
        scores = constants + frames @ scaled_means.T - 0.5 * frames**2 @ self.precisions.T
        unselected = np.argsort(scores, axis=1)[:, :-NUM_SELECTED]
        np.put_along_axis(scores, unselected, -np.inf, axis=1)
        likelihoods = np.exp(scores - scores.max(axis=1, keepdims=True))
        return likelihoods / likelihoods.sum(axis=1, keepdims=True)

    def _project(self, frames: Floats, posteriors: Floats) -> Floats:
        """Frames by contexts by dimensions."""
        projected = np.zeros((len(frames), self.projection.shape[2]))
        for gaussian in np.flatnonzero(posteriors.any(axis=0)):
            rows = np.flatnonzero(posteriors[:, gaussian])
            distances = (frames[rows] - self.means[gaussian]) * np.sqrt(self.precisions[gaussian])
            block = self.projection[gaussian]
            projected[rows] += posteriors[rows, gaussian, None] * (
                distances @ block[:-1] + self.posterior_scale * block[-1]
            )
        return projected.reshape(len(frames), len(self.contexts), self.dim)

    def _sum_over_contexts(self, projected: Floats) -> Floats:
        """Unlike in splicing, frames beyond the ends count as zero."""
        length = len(projected)
        offsets = np.zeros((length, self.dim))
        for index, context in enumerate(self.contexts):
            for distance, weight in context:
                first, end = max(0, -distance), min(length, length - distance)
                if first < end:
                    offsets[first:end] += weight * projected[first + distance : end + distance, index]
        return offsets
