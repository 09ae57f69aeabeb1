"""Ways to set the constant D of extended Baum-Welch (Povey 2004, section 4.5.3).

Each takes the least D that would keep a Gaussian's variances positive, and returns a D above it.
"""

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.update.interface import BlockStatistics

_SCHLUETER_MIN_COUNT = 5  # 1 / beta
_HALFMAX_MIN_COUNT = 1  # a Gaussian with a smaller denominator count is ignored in choosing E


def by_e(block: BlockStatistics, least: Floats) -> Floats:
    """Sets D to E times the denominator count, or to twice the least D if that is more."""
    return np.maximum(block.e * block.denominator.count, 2 * least)


def halfmax(block: BlockStatistics, least: Floats) -> Floats:
    """Sets D as `by_e` does, but with E half the largest ratio of twice the least D to the denominator count."""
    count = block.denominator.count
    ratios = least[count >= _HALFMAX_MIN_COUNT] / count[count >= _HALFMAX_MIN_COUNT]
    return np.maximum(max(ratios.max(initial=0), 1) * count, 2 * least)


def schlueter(block: BlockStatistics, least: Floats) -> Floats:
    """Sets D by eq. 4.46, with E in place of h. This keeps the divisor of the update from getting small."""
    wanted = _SCHLUETER_MIN_COUNT - block.net.count.min(axis=1, keepdims=True)
    return max(block.e, 1.1) * np.maximum(np.maximum(least, wanted), 0)


def one_for_all(block: BlockStatistics, least: Floats) -> Floats:
    """Gives all Gaussians the same D: twice the least that suits them all.

    A prior can make that zero, so D is at least E times the mean denominator count.
    """
    return np.full_like(least, max(2 * least.max(), block.e * block.denominator.count.mean()))


def kaldi(block: BlockStatistics, least: Floats) -> Floats:
    """Sets D as Kaldi does: half of D starts from E and rises in steps of 10% until the variances are positive."""
    count = block.net.count.min(axis=1, keepdims=True)
    return _in_steps(block.e * block.denominator.count, least, count)


def kaldi_mmi(block: BlockStatistics, least: Floats) -> Floats:
    """Sets D as `kaldi` does, but tau counts as part of D and rises with it, as in train_mmi.sh."""
    tau, count = block.tau, block.net.count.min(axis=1, keepdims=True)
    return _in_steps(tau + block.e * block.denominator.count, least + tau, count - tau) - tau


def _in_steps(wanted: Floats, least: Floats, count: Floats) -> Floats:
    half = np.where(wanted / 2 + count > 0, wanted / 2, 1e-10 - 1.0001 * count)
    # With no denominator there is nothing to step from, and the bound itself serves.
    half = np.where(half > 0, half, np.maximum(least, 1e-10))
    steps = np.ceil(np.log(np.maximum(least / half, 1)) / np.log(1.1))
    return 2 * half * 1.1**steps


D_RULES = {
    "e": by_e,
    "halfmax": halfmax,
    "schlueter": schlueter,
    "global": one_for_all,
    "kaldi": kaldi,
    "kaldi-mmi": kaldi_mmi,
}
JOINT_D_RULES = (halfmax, one_for_all)  # these must see all the Gaussians at once
