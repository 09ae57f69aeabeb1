"""Mean and variance normalisation, deltas, splicing and affine transforms."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from kaldi_discrim.arrays import Floats, Floats32

_VARIANCE_FLOOR = 1e-20


@dataclass(frozen=True)
class Cmvn:
    """The options of apply-cmvn."""

    norm_means: bool = True
    norm_vars: bool = False
    skip_dims: tuple[int, ...] = ()

    def __call__(self, features: Floats32, stats: Floats) -> Floats32:
        """`stats` has two rows: the sums followed by the count, and the sums of squares."""
        mean, mean_square = stats[:, :-1] / stats[0, -1]
        deviation = np.sqrt(np.maximum(mean_square - mean**2, _VARIANCE_FLOOR))
        mean[list(self.skip_dims)], deviation[list(self.skip_dims)] = 0, 1
        centred = features - mean.astype(np.float32)
        return centred / deviation.astype(np.float32) if self.norm_vars else centred


@dataclass(frozen=True, eq=False)
class Projection:
    """An affine map from a window of frames to one frame. Deltas, splicing with LDA, and fMLLR are all of this form.

    The first and last frames are repeated where the window overhangs the utterance.
    """

    matrix: Floats32  # output dimension by (window * input dimension), with or without a last column of offsets
    left: int = 0
    right: int = 0

    @classmethod
    def deltas(cls, dim: int, order: int, window: int) -> "Projection":
        slope = np.arange(-window, window + 1.0)
        filters = [np.ones(1)]
        for _ in range(order):
            filters.append(np.convolve(filters[-1], slope / (slope @ slope)))
        reach = order * window
        taps = np.array([np.pad(taps, reach - len(taps) // 2) for taps in filters])
        return cls(np.kron(taps, np.eye(dim)).astype(np.float32), reach, reach)

    @property
    def window(self) -> int:
        return self.left + 1 + self.right

    def accepts(self, dim: int) -> bool:
        return self.matrix.shape[1] - self.window * dim in (0, 1)

    def __call__(self, features: Floats32) -> Floats32:
        frames, dim = features.shape
        width = self.window * dim
        padded = np.empty((self.left + frames + self.right, dim), np.float32)
        padded[: self.left] = features[0]
        padded[self.left : self.left + frames] = features
        padded[self.left + frames :] = features[-1]
        windows = np.ascontiguousarray(as_strided(padded, (frames, width), padded.strides))
        output = windows @ self.matrix[:, :width].T
        if self.matrix.shape[1] > width:
            output += self.matrix[:, width]
        return output
