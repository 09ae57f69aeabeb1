"""Approximate MPE and MWE: accuracy measured by overlap in time with the reference (Povey 2004, section 7.2)."""

import numpy as np

from kaldi_discrim._kernels.accuracy import overlap_accuracy
from kaldi_discrim.arrays import Floats
from kaldi_discrim.criteria.interface import ArcDerivatives, CriterionOptions, ScoredLattices, expected_accuracy
from kaldi_discrim.criteria.labels import phone_spans, reference_spans
from kaldi_discrim.lattice.graph import Spans


def mpe(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
    """Expected phone accuracy (eq. 7.1 and 7.2), reported per non-silence phone of the reference."""
    lattices, transitions = scored.lattices, scored.transitions
    phones = phone_spans(scored, options.context_dependent)
    reference = reference_spans(lattices, phones, options.reference_silence)
    ends_speech = transitions.is_exit & ~scored.phones.is_silence[transitions.phone]
    size = lattices.per_utterance(ends_speech.take(lattices.alignment))
    return expected_accuracy(scored, _accuracy(phones, reference, lattices.num_frames, options), size)


def mwe(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
    """Expected word accuracy, reported per word of the reference."""
    lattices = scored.lattices
    words, transcripts = lattices.hypotheses.word_spans, lattices.transcripts
    assert words is not None
    assert transcripts is not None
    expectation = scored.hypotheses.expectation(_accuracy(words, transcripts.words, lattices.num_frames, options))
    size = np.diff(np.searchsorted(transcripts.words.start, lattices.frame_offsets)).astype(np.float64)
    return ArcDerivatives(expectation.mean, size, expectation.derivative)


def _accuracy(spans: Spans, reference: Spans, num_frames: int, options: CriterionOptions) -> Floats:
    """Returns each arc's accuracy by eq. 7.14, which approximates eq. 7.13."""
    hypothesis = spans.label, spans.start, spans.end
    return overlap_accuracy(
        *hypothesis, reference.label, reference.start, reference.end, num_frames, options.insertion_cost
    )
