"""Extended Baum-Welch (Povey 2004, section 4.2.4), and the quasi-Newton update that resembles it."""

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.update.seam import TINY_COUNT, Problem, Step


def ebw(problem: Problem) -> Step:
    """The ML estimate from numerator less denominator, plus D points drawn from the current Gaussian."""
    net = problem.net
    d = problem.choose_d(problem, least_d(problem)) + TINY_COUNT
    count = net.count + d
    shift = net.first / count if problem.shift is None else problem.shift
    return Step(shift, (net.scatter(shift) + d * (problem.variances + shift**2)) / count, d)


def least_d(problem: Problem) -> Floats:
    """The new variance has the sign of (count + D)(second + D variance) - first^2. This is its larger root in D."""
    net = problem.net
    spread = net.second / problem.variances
    root = np.sqrt((net.count - spread) ** 2 + 4 * net.first**2 / problem.variances) - net.count - spread
    return 0.5 * root.max(axis=1, keepdims=True)


def quasi_newton(problem: Problem) -> Step:
    """Zheng et al., eq. 15 and 16: as EBW, but the variance is taken about the old mean."""
    net = problem.net
    least = -np.minimum(net.count, net.second / problem.variances).min(axis=1, keepdims=True)
    d = problem.choose_d(problem, least) + TINY_COUNT
    return Step(net.first / (net.count + d), (net.second + d * problem.variances) / (net.count + d), d)
