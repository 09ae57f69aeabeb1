"""Estimates, merges and splits the Gaussians of diagonal mixtures. *Sums* are the rows of `Statistics.gaussians`."""

import heapq
from itertools import pairwise

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, ints, offsets_of
from kaldi_discrim.complexity.evidence import Measure
from kaldi_discrim.model.gmm import Gmms

# A Gaussian with fewer frames is made up to this many with points drawn from its old self.
MIN_COUNT = 10

# As in Kaldi, a state has no more Gaussians than it can give this many frames each.
FRAMES_PER_GAUSSIAN = 20

_LEAST_VARIANCE = 1e-3  # of the typical one
_WEIGHT_FLOOR = 1e-5
_SPLIT = 0.2  # standard deviations


def _topped_up(gmms: Gmms, sums: Floats) -> Floats:
    point = np.column_stack((np.ones(gmms.num_gaussians), gmms.means, gmms.variances + gmms.means**2))
    return sums + np.maximum(MIN_COUNT - sums[:, :1], 0) * point


def _moments(sums: Floats, typical: Floats) -> tuple[Floats, Floats]:
    means, squares = np.split(sums[:, 1:] / sums[:, :1], 2, axis=1)
    return means, np.maximum(squares - means**2, _LEAST_VARIANCE * typical)


def estimate(gmms: Gmms, sums: Floats, into: Ints | None = None) -> Gmms:
    """By maximum likelihood. `into` names, for each Gaussian, itself or an earlier one that it is merged with."""
    kept, place = np.unique(np.arange(len(sums)) if into is None else into, return_inverse=True)
    merged = np.zeros((len(kept), sums.shape[1]))
    np.add.at(merged, place, _topped_up(gmms, sums))
    offsets = ints(np.searchsorted(kept, gmms.offsets))

    def normalised(values: np.ndarray) -> Floats:
        return values / np.repeat(np.add.reduceat(values, offsets[:-1]), np.diff(offsets))

    weights = normalised(np.bincount(place, sums[:, 0] + _WEIGHT_FLOOR * gmms.weights) + 1e-30)
    return Gmms(offsets, normalised(np.maximum(weights, _WEIGHT_FLOOR)), *_moments(merged, gmms.variances.mean(axis=0)))


def choose_merges(gmms: Gmms, sums: Floats, measure: Measure, most: Ints, *, forced: bool = False) -> Ints:
    """Merges the best of all pairs in each mixture, up to `most` times: while that gains, or if `forced` regardless."""
    typical, sums, into = gmms.variances.mean(axis=0), _topped_up(gmms, sums), ints(np.arange(len(sums)))

    def value(rows: Floats) -> Floats:
        by_dimension = measure.of_dimensions(rows[:, :1], _moments(rows, typical)[1] / typical)
        return by_dimension.sum(axis=1) + measure.of_weights(rows[:, 0])

    for (begin, end), limit in zip(pairwise(gmms.offsets.tolist()), most.tolist(), strict=True):
        alive = np.arange(begin, end)
        for _ in range(min(limit, end - begin - 1)):
            rows, (i, j) = sums[alive], np.triu_indices(len(alive), 1)
            alone = value(rows)
            gains = value(rows[i] + rows[j]) - alone[i] - alone[j]
            if gains[best := gains.argmax()] <= 0 and not forced:
                break
            first, second = alive[i[best]], alive[j[best]]
            sums[first] += sums[second]
            into[begin:end][into[begin:end] == second] = first
            alive = alive[alive != second]
    return into


def split(gmms: Gmms, sizes: Ints, rng: np.random.Generator) -> Gmms:
    """Halves the heaviest Gaussian of each mixture, again and again, until it has at least its size."""
    mixtures = []
    for (begin, end), size in zip(pairwise(gmms.offsets.tolist()), sizes.tolist(), strict=True):
        weights, means, variances = (list(values[begin:end]) for values in (gmms.weights, gmms.means, gmms.variances))
        while len(weights) < size:
            heaviest = int(np.argmax(weights))
            step = _SPLIT * np.sqrt(variances[heaviest]) * rng.choice((-1, 1), gmms.dim)
            weights[heaviest] /= 2
            weights.append(weights[heaviest])
            means.append(means[heaviest] + step)
            variances.append(variances[heaviest])
            means[heaviest] = means[heaviest] - step
        mixtures.append((weights, means, variances))
    return Gmms(offsets_of([len(each[0]) for each in mixtures]), *map(np.concatenate, zip(*mixtures, strict=True)))


def share_out(total: int, frames: Floats, power: float) -> Ints:
    """Sizes in proportion to a power of each state's frames. They fall short of `total` if the frames run out."""
    sizes, claims = np.ones(len(frames), np.int32), frames**power
    waiting = [(-claim / 1.5, pdf) for pdf, claim in enumerate(claims.tolist())]
    heapq.heapify(waiting)
    left = total - len(sizes)
    while left > 0 and waiting:
        _, pdf = heapq.heappop(waiting)
        if (sizes[pdf] + 1) * FRAMES_PER_GAUSSIAN <= frames[pdf]:
            sizes[pdf] += 1
            left -= 1
            heapq.heappush(waiting, (-claims[pdf] / (sizes[pdf] + 0.5), pdf))
    return sizes
