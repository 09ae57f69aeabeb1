"""The statistics that a tree is built from: the sums for one Gaussian, for each HMM state in each context."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Floats, Floats32, Ints, in_blocks, ints

VARIANCE_FLOOR = 0.01


@dataclass(frozen=True, eq=False)
class TreeStatistics:
    """An *event* is the phones of a context, and then a pdf class. The events are distinct, and sorted."""

    events: Ints
    sums: Floats32  # by event: the count, and the sums of x and of x squared

    @classmethod
    def of_frames(cls, events: Ints, features: Floats32) -> "TreeStatistics":
        """Gathers the statistics of some frames, given the event of each."""
        distinct, place = _distinct(events)
        count = np.bincount(place)[:, None].astype(np.float32)
        parts = (sum_by(place, values, len(distinct)) for values in (features, features**2))
        return cls(distinct, np.hstack((count, *parts)))

    def __add__(self, other: "TreeStatistics") -> "TreeStatistics":
        events, place = _distinct(np.vstack((self.events, other.events)))
        sums = np.zeros((len(events), self.sums.shape[1]), np.float32)
        sums[place[: len(self.sums)]] = self.sums
        sums[place[len(self.sums) :]] += other.sums
        return TreeStatistics(events, sums)

    def pooled(self, rows: Ints, group: Ints, num_groups: int) -> Floats:
        """Adds up some events by their `group`, in double precision."""
        total = np.zeros((num_groups, self.sums.shape[1]))
        for block in in_blocks(len(rows), 1 << 14):
            total += sum_by(group[block], self.sums[rows[block]].astype(np.float64), num_groups)
        return total


def sum_by(group: np.ndarray, values: np.ndarray, num_groups: int) -> np.ndarray:
    """Adds up the rows of `values` that are in each group."""
    from scipy.sparse import csc_array  # slow to load

    count = len(group)
    return csc_array((np.ones(count, values.dtype), group, np.arange(count + 1)), (num_groups, count)) @ values


def log_likelihood(sums: Floats) -> Floats:
    """Returns the log-likelihood of each row's frames, under the diagonal Gaussian that fits them best."""
    count = sums[..., 0]
    means, squares = np.split(sums[..., 1:] / np.maximum(count, 1e-10)[..., None], 2, axis=-1)
    variances = squares - means**2
    floored = np.maximum(variances, VARIANCE_FLOOR)
    return -0.5 * count * (np.log(2 * np.pi * floored) + variances / floored).sum(axis=-1)


def _distinct(events: Ints) -> tuple[Ints, np.ndarray]:
    """Returns the distinct rows in order, and the place of each row among them."""
    shape = events.max(axis=0) + 1
    codes, place = np.unique(np.ravel_multi_index(tuple(events.T), shape), return_inverse=True)
    return ints(np.column_stack(np.unravel_index(codes, shape))), place
