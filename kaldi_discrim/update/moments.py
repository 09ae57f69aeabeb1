"""Statistics taken about the current means, where the update formulae are simplest and lose the fewest digits."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.model import symmetric
from kaldi_discrim.model.covariances import ProjectedGmms
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.statistics import Statistics


@dataclass(frozen=True, eq=False)
class Moments:
    """The weighted sums of 1, of x - mean and of its square. All broadcast to (Gaussians, dimensions).

    Full covariances also have the sums of its `products`.
    """

    count: Floats
    first: Floats
    second: Floats
    products: Floats | None = None

    @classmethod
    def about(cls, gmms: Gmms, statistics: Statistics) -> "Moments":
        """Centres `statistics` on the means of `gmms`, after projecting them if the model has HLDA transforms."""
        return cls.about_means(gmms.means, gmms.project(statistics) if isinstance(gmms, ProjectedGmms) else statistics)

    @classmethod
    def about_means(cls, means: Floats, statistics: Statistics) -> "Moments":
        count = statistics.count[:, None]
        first = statistics.sum - count * means
        second = np.maximum(statistics.sum_of_squares - means * (statistics.sum + first), 0)
        if statistics.products is None:
            return cls(count, first, second)
        # The sum of (x - m)(x - m)' is that of xx', less m h' + h m'.
        half = 0.5 * (statistics.sum + first)
        products = statistics.products - symmetric.products(means, half)
        products -= symmetric.products(half, means)
        return cls(count, first, second, products)

    @classmethod
    def of_gaussians(cls, shift: Floats, variances: Floats, below: Floats | None = None) -> "Moments":
        """Returns the statistics of one frame from each Gaussian, whose mean lies `shift` from the current one."""
        products = None if below is None else below + symmetric.products(shift)
        return cls(np.ones((len(variances), 1)), shift, variances + shift**2, products)

    def __add__(self, other: "Moments") -> "Moments":
        return self._with(np.add, other)

    def __sub__(self, other: "Moments") -> "Moments":
        return self._with(np.subtract, other)

    def _with(self, operation: np.ufunc, other: "Moments") -> "Moments":
        return Moments(*map(operation, self._parts, other._parts))

    def __mul__(self, factor: float | Floats) -> "Moments":
        return Moments(*(factor * part for part in self._parts))

    def __getitem__(self, rows: slice) -> "Moments":
        return Moments(*(part[rows] for part in self._parts))

    @property
    def _parts(self) -> tuple[Floats, ...]:
        if self.products is None:
            return self.count, self.first, self.second
        return self.count, self.first, self.second, self.products

    def scatter(self, shift: Floats) -> Floats:
        """Returns the second moment about the means after they move by `shift`."""
        return self.second - shift * (2 * self.first - self.count * shift)
