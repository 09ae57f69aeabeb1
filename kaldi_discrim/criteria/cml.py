"""Conditional maximum likelihood: MMI with the numerator taken from the lattice itself."""

import numpy as np

from kaldi_discrim.criteria.interface import ArcDerivatives, CriterionOptions, ScoredLattices
from kaldi_discrim.lattice.edit import INCORRECT
from kaldi_discrim.lattice.forward_backward import ForwardBackward


def cml(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
    """The log posterior of the reference's words.

    Unlike `mmi`, it gains nothing by favouring the alignment over the lattice's own paths with the same words.
    """
    every, graph = scored.hypotheses, scored.lattices.hypotheses
    right = ForwardBackward(graph, np.where(graph.word == INCORRECT, -np.inf, every.scores))
    frames = scored.lattices.lengths.astype(np.float64)
    has_right = np.isfinite(right.log_total)  # only `train` can add the reference to a lattice that lacks it
    objective = np.where(has_right, right.log_total - every.log_total, 0)
    return ArcDerivatives(objective, frames * has_right, (right.posterior - every.posterior) * graph.per_arc(has_right))
