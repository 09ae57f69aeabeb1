"""Exact MPE and MWE: errors found by aligning the lattice with a reference sausage (Povey 2004, section 7.3)."""

import numpy as np

from kaldi_discrim.arrays import Ints
from kaldi_discrim.criteria.interface import ArcDerivatives, CriterionOptions, ScoredLattices
from kaldi_discrim.criteria.labels import phone_spans, reference_spans
from kaldi_discrim.lattice.edit_distance import expected_errors
from kaldi_discrim.lattice.forward_backward import node_times
from kaldi_discrim.lattice.transcript import Sausages


def exact_mpe(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
    """Expected phone accuracy (eq. 7.1), with the derivatives of eq. 7.22."""
    lattices = scored.lattices
    phones = phone_spans(scored, options.context_dependent)
    if options.context_dependent or lattices.transcripts is None:  # only the aligned pronunciation is known
        sausages = Sausages.of_spans(reference_spans(lattices, phones, with_silence=False), lattices.frame_offsets)
    else:
        sausages = lattices.transcripts.phones
    return _slots_less_errors(scored, phones.label.take(lattices.hypotheses.segment), sausages, options)


def exact_mwe(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
    lattices = scored.lattices
    words, transcripts = lattices.hypotheses.word_spans, lattices.transcripts
    assert words is not None
    assert transcripts is not None
    return _slots_less_errors(
        scored, words.label, Sausages.of_spans(transcripts.words, lattices.frame_offsets), options
    )


def _slots_less_errors(
    scored: ScoredLattices, labels: Ints, sausages: Sausages, options: CriterionOptions
) -> ArcDerivatives:
    lattices = scored.lattices
    errors = expected_errors(
        scored.hypotheses,
        labels,
        sausages,
        insertion=options.insertion_cost,
        min_posterior=options.min_posterior,
        times=node_times(lattices.hypotheses, lattices.segments, lattices.frame_offsets),
        margin=options.position_margin,
    )
    size = np.diff(sausages.offsets).astype(np.float64)
    return ArcDerivatives(size - errors.mean, size, -errors.derivative)
