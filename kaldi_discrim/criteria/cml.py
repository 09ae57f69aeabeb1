"""Conditional maximum likelihood: MMI with the numerator taken from the lattice itself."""

import numpy as np

from kaldi_discrim.criteria.seam import CriterionOptions, Occupancy, Scored
from kaldi_discrim.lattice.edit import WRONG
from kaldi_discrim.lattice.paths import Paths


def cml(scored: Scored, options: CriterionOptions) -> Occupancy:
    """The log posterior of the reference's words.

    Unlike `mmi` it cannot rise by telling the alignment from the lattice's own paths for the same words.
    """
    every, graph = scored.hypotheses, scored.lattices.hypotheses
    right = Paths(graph, np.where(graph.word == WRONG, -np.inf, every.scores))
    frames = scored.lattices.lengths.astype(np.float64)
    has_right = np.isfinite(right.log_total)  # only `train` can add the reference to a lattice that lacks it
    objective = np.where(has_right, right.log_total - every.log_total, 0)
    return Occupancy(objective, frames * has_right, (right.posterior - every.posterior) * graph.per_arc(has_right))
