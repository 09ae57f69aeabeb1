"""Groups Gaussians that lie near each other, so that they can share a transform."""

import numpy as np

from kaldi_discrim.arrays import Floats, Ints

_ITERATIONS = 10


def top_down(points: Floats, weights: Floats, count: int) -> Ints:
    """Returns a class for each point.

    The class with the most scatter is split in two, until there are `count` classes or none can be split.
    """
    classes = np.zeros(len(points), np.int32)
    scatters = [1.0] if len(points) else []
    while len(scatters) < count and max(scatters, default=0) > 0:
        widest = int(np.argmax(scatters))
        members = np.flatnonzero(classes == widest)
        side = _halve(points[members], weights[members])
        scatters[widest] = 0
        if side.any() and not side.all():
            classes[members[side]] = len(scatters)
            scatters[widest], other = (
                _scatter(points[part], weights[part]) for part in (members[~side], members[side])
            )
            scatters.append(other)
    return classes


def _scatter(points: Floats, weights: Floats) -> float:
    return float(weights @ np.square(points - np.average(points, 0, weights)).sum(axis=1))


def _halve(points: Floats, weights: Floats) -> np.ndarray:
    """Splits the points in two by k-means, starting from a cut across the principal axis."""
    centred = points - np.average(points, 0, weights)
    side = centred @ np.linalg.eigh((weights * centred.T) @ centred)[1][:, -1] > 0
    for _ in range(_ITERATIONS):
        if side.all() or not side.any():
            break
        first, second = (np.average(centred[part], 0, weights[part]) for part in (~side, side))
        side = (centred - (first + second) / 2) @ (second - first) > 0
    return side
