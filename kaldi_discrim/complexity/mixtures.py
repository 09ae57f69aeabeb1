"""Estimates, merges and splits the Gaussians of mixtures. *Sums* are the rows of `Statistics.gaussians`."""

from itertools import pairwise

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, ints, normalised_rows, offsets_of, row_of
from kaldi_discrim.complexity.evidence import MIN_COUNT, Measure
from kaldi_discrim.model.covariances import FullGmms
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.model.symmetric import products

# As in Kaldi, a state has no more Gaussians than it can give this many frames each.
FRAMES_PER_GAUSSIAN = 20

_LEAST_VARIANCE = 1e-3  # of the typical one
_WEIGHT_FLOOR = 1e-5
_MOST_KEPT = 0.999  # keeps a matrix positive definite even if its frames are all alike
_SPLIT = 0.2  # standard deviations
_BISECTIONS = 50


def _moments(sums: Floats, old_means: Floats, old_variances: Floats) -> tuple[Floats, Floats]:
    """Returns the ML means and variances, interpolated with the old ones where the count is below MIN_COUNT."""
    count = np.maximum(sums[:, :1], 1e-10)
    means, squares = np.split(sums[:, 1:] / count, 2, axis=1)
    trust = np.minimum(count / MIN_COUNT, 1)
    return old_means + trust * (means - old_means), old_variances + trust * (squares - means**2 - old_variances)


def estimate(gmms: Gmms, sums: Floats, into: Ints | None = None) -> Gmms:
    """Estimates the mixtures by maximum likelihood.

    `into` gives, for each Gaussian, its own index or that of an earlier Gaussian to merge it with.
    """
    kept, place = np.unique(ints(np.arange(len(sums))) if into is None else into, return_inverse=True)
    merged = np.zeros((len(kept), sums.shape[1]))
    np.add.at(merged, place, sums)
    offsets = ints(np.searchsorted(kept, gmms.offsets))
    weights = normalised_rows(offsets, np.bincount(place, sums[:, 0] + _WEIGHT_FLOOR * gmms.weights) + 1e-30)
    means, variances = _moments(merged, gmms.means[kept], gmms.variances[kept])
    variances = np.maximum(variances, _LEAST_VARIANCE * gmms.variances.mean(axis=0))
    return Gmms(offsets, normalised_rows(offsets, np.maximum(weights, _WEIGHT_FLOOR)), means, variances)


def estimate_full(gmms: Gmms, statistics: Statistics, tau: float) -> tuple[FullGmms, int]:
    """Estimates full covariances, with off-diagonal smoothing.

    Also returns the number of Gaussians left diagonal because their covariances would be singular.
    """
    assert statistics.products is not None
    diagonal, count = estimate(gmms, statistics.gaussians), np.maximum(statistics.count[:, None], 1e-10)
    enough = count > max(gmms.dim, MIN_COUNT)
    below = statistics.products / count - products(statistics.sum / count)
    below *= np.where(enough, np.minimum(count / (count + tau), _MOST_KEPT), 0)
    return FullGmms.of(diagonal, diagonal.variances, below), int(np.sum(~enough))


def choose_merges(gmms: Gmms, sums: Floats, measure: Measure, most: Ints, *, forced: bool = False) -> Ints:
    """Chooses Gaussians to merge, and returns the `into` of `estimate`.

    Each mixture merges its best pair up to `most` times, and stops when that gains nothing, unless `forced`.
    """
    typical, sums, into = gmms.variances.mean(axis=0), sums.copy(), ints(np.arange(len(sums)))

    def value(rows: Floats) -> Floats:
        variances = np.maximum(_moments(rows, np.zeros(1), typical)[1] / typical, _LEAST_VARIANCE)
        return measure.of_dimensions(rows[:, :1], variances).sum(axis=1) + measure.of_weights(rows[:, 0] + 1e-10)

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
    """Splits each mixture's heaviest Gaussian repeatedly, until the mixture has at least its entry in `sizes`."""
    have = np.diff(gmms.offsets)
    offsets = offsets_of(sizes := np.maximum(sizes, have))
    pdf = row_of(offsets)
    place = np.arange(len(pdf)) - offsets[pdf]
    is_new, old = place >= have[pdf], gmms.offsets[pdf] + np.minimum(place, have[pdf] - 1)
    weights, means, variances = np.where(is_new, -1, gmms.weights[old]), gmms.means[old], gmms.variances[old]
    signs, draw = rng.choice((-1, 1), (is_new.sum(), gmms.dim)), np.cumsum(is_new) - 1
    while len(growing := np.flatnonzero(have < sizes)):
        is_heaviest = weights == np.maximum.reduceat(weights, offsets[:-1])[pdf]
        heaviest = np.flatnonzero(is_heaviest)[np.searchsorted(pdf[is_heaviest], growing)]
        new = offsets[growing] + have[growing]
        step = _SPLIT * np.sqrt(variances[heaviest]) * signs[draw[new]]
        weights[new] = weights[heaviest] = weights[heaviest] / 2
        means[new], variances[new] = means[heaviest] + step, variances[heaviest]
        means[heaviest] -= step
        have[growing] += 1
    return Gmms(offsets, weights, means, variances)


def share_out(total: int, frames: Floats, power: float) -> Ints:
    """Divides `total` Gaussians among the states, in proportion to a power of their frame counts.

    The sizes add up to less if there are too few frames.
    """
    claims, most = frames**power, np.maximum(frames // FRAMES_PER_GAUSSIAN, 1)

    def sizes_at(scale: float) -> Ints:
        return ints(np.clip(np.floor(scale * claims + 0.5), 1, most))

    low, high = 0.0, float((most / np.maximum(claims, 1)).max())
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if sizes_at(middle).sum() <= total else (low, middle)
    sizes = sizes_at(low)
    sizes[np.flatnonzero(sizes_at(high) > sizes)[: max(total - sizes.sum(), 0)]] += 1  # the first of those that tie
    return sizes
