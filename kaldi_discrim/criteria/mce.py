"""Minimum classification error on lattices (He and Deng 2008, sections 6.2.3 to 6.4)."""

import numpy as np

from kaldi_discrim.criteria.interface import ArcDerivatives, CriterionOptions, ScoredLattices
from kaldi_discrim.lattice.edit import CORRECT, INCORRECT
from kaldi_discrim.lattice.forward_backward import ForwardBackward


def mce(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
    """One minus the loss of He and Deng's eq. 6.35. With slope 1 it is the posterior of the reference's words.

    The correct and incorrect paths are summed separately, so the slope does not need the book's approximation.
    """
    graph, exponent, slope = scored.lattices.hypotheses, options.mce_exponent, options.mce_slope
    scores = exponent * scored.hypotheses.scores
    right = ForwardBackward(graph, np.where(graph.word == INCORRECT, -np.inf, scores))
    wrong = ForwardBackward(graph, np.where(graph.word == CORRECT, -np.inf, scores))
    success = 0.5 + 0.5 * np.tanh(0.5 * slope * (right.log_total - wrong.log_total))

    # Each utterance counts for this much, which makes the steepest weights 1, as in MMI. So tau means the same here.
    size = np.full_like(success, 4 / (slope * exponent))
    steepness = graph.per_arc(4 * success * (1 - success))
    return ArcDerivatives(size * success, size, steepness * (right.posterior - wrong.posterior))
