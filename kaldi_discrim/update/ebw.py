"""Extended Baum-Welch (Povey 2004, section 4.2.4), and the quasi-Newton update that resembles it."""

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.update.interface import TINY_COUNT, BlockStatistics, NewParameters


def ebw(block: BlockStatistics) -> NewParameters:
    """Eq. 4.18 for the means and eq. 4.19 for the variances, taken about the old means.

    It is the ML estimate from numerator less denominator, plus D points drawn from the current Gaussian.
    """
    net = block.net
    d = block.choose_d(block, least_d(block)) + TINY_COUNT
    count = net.count + d
    shift = net.first / count if block.shift is None else block.shift
    return NewParameters(shift, (net.scatter(shift) + d * (block.variances + shift**2)) / count, d)


def least_d(block: BlockStatistics) -> Floats:
    """The new variance has the sign of (count + D)(second + D variance) - first^2. This is its larger root in D."""
    net = block.net
    spread = net.second / block.variances
    root = np.sqrt((net.count - spread) ** 2 + 4 * net.first**2 / block.variances) - net.count - spread
    return 0.5 * root.max(axis=1, keepdims=True)


def quasi_newton(block: BlockStatistics) -> NewParameters:
    """Zheng et al., eq. 15 and 16: as EBW, but the variance is taken about the old mean."""
    net = block.net
    least = -np.minimum(net.count, net.second / block.variances).min(axis=1, keepdims=True)
    d = block.choose_d(block, least) + TINY_COUNT
    return NewParameters(net.first / (net.count + d), (net.second + d * block.variances) / (net.count + d), d)
