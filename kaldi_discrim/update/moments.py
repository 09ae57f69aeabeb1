"""Statistics taken about the current means, where the update formulae are simplest and lose the fewest digits."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.model.statistics import Statistics


@dataclass(frozen=True, eq=False)
class Moments:
    """The weighted sums of 1, of x - mean and of its square. All broadcast to (Gaussians, dimensions)."""

    count: Floats
    first: Floats
    second: Floats

    @classmethod
    def about(cls, means: Floats, statistics: Statistics) -> "Moments":
        count = statistics.count[:, None]
        first = statistics.sum - count * means
        return cls(count, first, np.maximum(statistics.sum_of_squares - means * (statistics.sum + first), 0))

    @classmethod
    def of_gaussians(cls, shift: Floats, variances: Floats) -> "Moments":
        """One point's worth from Gaussians whose means lie `shift` from the current ones."""
        return cls(np.ones((len(variances), 1)), shift, variances + shift**2)

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(self.count + other.count, self.first + other.first, self.second + other.second)

    def __sub__(self, other: "Moments") -> "Moments":
        return Moments(self.count - other.count, self.first - other.first, self.second - other.second)

    def __mul__(self, factor: float | Floats) -> "Moments":
        return Moments(factor * self.count, factor * self.first, factor * self.second)

    def scatter(self, shift: Floats) -> Floats:
        """The second moment about the means moved by `shift`."""
        return self.second - shift * (2 * self.first - self.count * shift)
