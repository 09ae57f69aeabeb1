"""Criteria, which turn scored lattices into an objective and a signed weight per arc.

To add one, write its module and list it in CRITERIA.
"""

from collections.abc import Sequence
from functools import partial, reduce
from operator import or_

import numpy as np

from kaldi_discrim.criteria.approximate import mpe, mwe
from kaldi_discrim.criteria.cml import cml
from kaldi_discrim.criteria.exact import exact_mpe, exact_mwe
from kaldi_discrim.criteria.frame_accuracy import mpfe, smbr
from kaldi_discrim.criteria.interface import ArcDerivatives, Criterion, CriterionOptions, Needs, ScoredLattices
from kaldi_discrim.criteria.mce import mce
from kaldi_discrim.criteria.mmi import h_criterion, ml, mmi
from kaldi_discrim.errors import DiscrimError

_EXACT = ("insertion_cost", "position_margin", "min_posterior")

CRITERIA = {
    "mmi": Criterion(mmi, "MMI", 100),
    "cml": Criterion(cml, "CML", 100, Needs.CORRECT_PATHS),
    "h-criterion": Criterion(h_criterion, "H-criterion", 100, Needs.EVERY_FRAME, ("h",)),
    "ml": Criterion(ml, "ML", 0, Needs.EVERY_FRAME),
    "mpfe": Criterion(mpfe, "MPE", 130),
    "smbr": Criterion(smbr, "sMBR", 130, reads=("one_silence_class",)),
    "mpe": Criterion(mpe, "MPE", 20, reads=("insertion_cost", "context_dependent", "reference_silence")),
    "exact-mpe": Criterion(exact_mpe, "exact MPE", 20, Needs.TRANSCRIPTS, (*_EXACT, "context_dependent")),
    "mwe": Criterion(mwe, "MWE", 7, Needs.TRANSCRIPTS | Needs.WORD_SPANS, ("insertion_cost",)),
    "exact-mwe": Criterion(exact_mwe, "exact MWE", 7, Needs.TRANSCRIPTS | Needs.WORD_SPANS, _EXACT),
    "mce": Criterion(mce, "MCE", 50, Needs.CORRECT_PATHS, ("mce_exponent", "mce_slope")),
}


def parse_terms(text: str) -> list[tuple[str, float]]:
    """Parses a criterion such as `mpe` or `mpe,mmi:0.1` into names and weights."""
    terms = []
    for term in text.split(","):
        name, colon, weight = term.strip().partition(":")
        if name not in CRITERIA:
            raise DiscrimError(f"--criterion must be one of {', '.join(CRITERIA)}, or a sum of them; not {name!r}")
        try:
            terms.append((name, float(weight) if colon else 1.0))
        except ValueError:
            terms.append((name, np.nan))
        if not 0 < terms[-1][1] < np.inf:
            raise DiscrimError(f"--criterion {text}: the weight of {name} must be a positive number, not {weight!r}")
    return terms


def parse_criterion(text: str) -> Criterion:
    terms = [(CRITERIA[name], weight) for name, weight in parse_terms(text)]
    if len(terms) == 1 and terms[0][1] == 1:
        return terms[0][0]
    title = "+".join(criterion.title for criterion, _ in terms)
    tau = sum(weight * criterion.tau for criterion, weight in terms)
    needs = reduce(or_, (criterion.needs for criterion, _ in terms))
    reads = tuple(name for criterion, _ in terms for name in criterion.reads)
    return Criterion(partial(_weighted_sum, terms), title, tau, needs, reads)


def _weighted_sum(
    terms: Sequence[tuple[Criterion, float]], scored: ScoredLattices, options: CriterionOptions
) -> ArcDerivatives:
    """Evaluates a weighted sum of criteria. It is reported per frame, phone or word, as its first term is."""
    parts = [(criterion.evaluate(scored, options), weight) for criterion, weight in terms]
    references = [weight * part.reference for part, weight in parts if part.reference is not None]
    return ArcDerivatives(
        reduce(np.add, (weight * part.objective for part, weight in parts)),
        parts[0][0].size,
        reduce(np.add, (weight * part.hypotheses for part, weight in parts)),
        reduce(np.add, references) if references else None,
    )
