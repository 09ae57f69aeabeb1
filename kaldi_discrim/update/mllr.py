"""MLLR: affine transforms of a model's means, and scales on its variances, shared by the classes of a regression tree.

Gales and Woodland 1996, "Mean and variance adaptation within the MLLR framework". With diagonal covariances, each row
of a transform is a weighted least-squares fit to the frames. A class is smoothed towards its parent, so the result
moves by degrees from the old model, through one global transform, to many.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldi_discrim.arrays import Bools, Floats, Floats32, Ints, ints
from kaldi_discrim.features.fmllr import FmllrStatistics
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.update.moments import Moments

_SPLIT_ITERATIONS = 5
_RIDGE = 1e-6  # for a class whose means do not span the space


@dataclass(frozen=True, eq=False)
class RegressionTree:
    """A class of Gaussians whose means are near each other. It is split only when its children are asked for."""

    members: Ints
    points: Floats32  # their means, in units of the model's typical standard deviation

    @classmethod
    def of(cls, gmms: Gmms) -> "RegressionTree":
        points = gmms.means / np.sqrt(gmms.variances.mean(axis=0))
        return cls(ints(np.arange(gmms.num_gaussians)), points.astype(np.float32))

    @cached_property
    def centred(self) -> Floats32:
        return self.points - self.points.mean(axis=0)

    @cached_property
    def children(self) -> list["RegressionTree"]:
        """Two classes, by k-means from a cut across the widest direction. There are none if one would be empty."""
        points = self.centred
        side = points @ np.linalg.eigh(points.T @ points)[1][:, -1] > 0
        for _ in range(_SPLIT_ITERATIONS):
            if side.all() or not side.any():
                return []
            first, second = points[side].mean(axis=0), points[~side].mean(axis=0)
            side = (points - (first + second) / 2) @ (first - second) > 0
        return self.divided(side)

    def divided(self, marked: Bools) -> list["RegressionTree"]:
        """Returns the class of the marked members and that of the others, or none if one would be empty."""
        halves = (marked, ~marked) if 0 < marked.sum() < len(marked) else ()
        return [RegressionTree(self.members[half], self.points[half]) for half in halves]


def mllr(gmms: Gmms, moments: Moments, tree: RegressionTree, tau: float, min_frames: float) -> Gmms:
    """Transforms the means and scales the variances, given the `moments` of some speech about the means.

    The root always has a transform, and any other class has its own if it has `min_frames`. Each is smoothed by `tau`
    frames, which are spread evenly over its Gaussians as its parent left them.
    """
    shift, scale = np.zeros_like(gmms.means), np.ones_like(gmms.means)
    waiting = [tree] if moments.count.any() else []
    while waiting:
        rows = (node := waiting.pop()).members
        own = Moments(moments.count[rows], moments.first[rows], moments.second[rows])
        precisions = 1 / gmms.variances[rows]
        residuals, counts = own.first - own.count * shift[rows], own.count + tau / len(rows)
        shift[rows] += _regression(node.centred, residuals * precisions, counts * precisions)
        scatter, frames = (own.scatter(shift[rows]) * precisions).sum(axis=0), own.count.sum()
        scale[rows] = (scatter + tau * scale[rows[0]]) / (frames + tau)
        if frames > min_frames:
            waiting += [child for child in node.children if moments.count[child.members].sum() >= min_frames]
    return replace(gmms, means=gmms.means + shift, variances=gmms.variances * scale)


def _regression(points: Floats32, weighted_targets: Floats, weights: Floats) -> np.ndarray:
    """Fits an affine function of the points to each column of targets, and returns its values.

    The normal equations are those of fMLLR, with a Gaussian in place of each frame.
    """
    sums = FmllrStatistics.zeros(dim := points.shape[1])
    sums.add(points, 0, weighted_targets.astype(np.float32), weights.astype(np.float32))
    quadratic = sums.quadratic + _RIDGE * weights.sum(axis=0)[:, None, None] * np.eye(dim + 1)
    transform = np.linalg.solve(quadratic, sums.linear[:, :, None])[:, :, 0]
    return points @ transform[:, :-1].T + transform[:, -1]
