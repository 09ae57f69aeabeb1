"""Extended Baum-Welch (Povey 2004, section 4.2.4), and the quasi-Newton update that resembles it."""

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.update.interface import TINY_COUNT, BlockStatistics, NewParameters


def ebw(block: BlockStatistics) -> NewParameters:
    """Updates the means by eq. 4.18 and the variances by eq. 4.19, from statistics centred on the old means.

    This is the ML estimate from numerator minus denominator, plus D points drawn from the current Gaussian.
    """
    net = block.net
    d = block.choose_d(block, least_d(block)) + TINY_COUNT
    count = net.count + d
    shift = net.first / count if block.shift is None else block.shift
    return NewParameters(shift, (net.scatter(shift) + d * (block.variances + shift**2)) / count, d)


def least_d(block: BlockStatistics) -> Floats:
    """Returns the least D that keeps each Gaussian's variances positive.

    A new variance has the sign of (count + D)(second + D variance) - first^2, so this is the larger root in D.
    """
    net = block.net
    spread = net.second / block.variances
    root = np.sqrt((net.count - spread) ** 2 + 4 * net.first**2 / block.variances) - net.count - spread
    return 0.5 * root.max(axis=1, keepdims=True)


def quasi_newton(block: BlockStatistics) -> NewParameters:
    """Updates as EBW does, but takes the variance about the old mean (Zheng et al., eq. 15 and 16)."""
    net = block.net
    least = -np.minimum(net.count, net.second / block.variances).min(axis=1, keepdims=True)
    d = block.choose_d(block, least) + TINY_COUNT
    return NewParameters(net.first / (net.count + d), (net.second + d * block.variances) / (net.count + d), d)
