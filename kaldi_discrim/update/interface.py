"""What every rule for means and variances takes and returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from kaldi_discrim.arrays import Floats
from kaldi_discrim.update.moments import Moments


@dataclass(frozen=True, eq=False)
class BlockStatistics:
    """What a rule needs to update a block of Gaussians."""

    variances: Floats
    numerator: Moments  # with the prior's points added
    denominator: Moments
    e: float
    # Gives D for each Gaussian, from the least value that keeps its variances positive.
    choose_d: Callable[["BlockStatistics", Floats], Floats]
    tau: float = 0  # the prior's points in the numerator
    shift: Floats | None = None  # if given, a fixed change in the means, for which the variances are estimated
    optimiser_state: Floats | None = None  # what the rule returned last time

    @cached_property
    def net(self) -> Moments:
        return self.numerator - self.denominator

    @property
    def mean_gradient(self) -> Floats:
        """The gradient of the objective by the means (Povey 2004, eq. 6.13)."""
        return self.net.first / self.variances

    @property
    def log_variance_gradient(self) -> Floats:
        """The gradient of the objective by the log variances (Povey 2004, eq. 6.15)."""
        return 0.5 * (self.net.second / self.variances - self.net.count)


@dataclass(frozen=True, eq=False)
class NewParameters:
    shift: Floats  # of the means
    variances: Floats
    damping: Floats  # the rule's D, or what stands for it: the points of the old model in its auxiliary function
    optimiser_state: Floats | None = None  # for means and then for variances, each ending in (Gaussians, dimensions)


Rule = Callable[[BlockStatistics], NewParameters]

# Added to counts that may be zero, so that a Gaussian with no data stays where it is.
TINY_COUNT = 1e-10
