"""Maximum mutual information, and the H-criterion that generalises it (Povey 2004, eq. 3.2 and 4.27)."""

import numpy as np

from kaldi_discrim.criteria.interface import ArcDerivatives, CriterionOptions, ScoredLattices


def mmi(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
    """The MMI objective (eq. 3.2), in its form for lattices (eq. 5.1)."""
    return _interpolated(scored, 1)


def h_criterion(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
    """MMI with its denominator term weighted by H (eq. 4.27)."""
    return _interpolated(scored, options.h)


def ml(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
    """The log-likelihood of the reference, which is the H-criterion (eq. 4.27) with H = 0."""
    return _interpolated(scored, 0)


def _interpolated(scored: ScoredLattices, h: float) -> ArcDerivatives:
    reference, hypotheses = scored.reference, scored.hypotheses
    frames = scored.lattices.lengths.astype(np.float64)
    return ArcDerivatives(
        reference.log_total - h * hypotheses.log_total, frames, -h * hypotheses.posterior, reference.posterior
    )
