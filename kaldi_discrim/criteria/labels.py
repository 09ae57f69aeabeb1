"""The labels by which phone accuracy compares a hypothesis with the reference."""

import numpy as np

from kaldi_discrim.arrays import ints
from kaldi_discrim.criteria.interface import ScoredLattices
from kaldi_discrim.lattice.batch import Lattices
from kaldi_discrim.lattice.graph import Spans
from kaldi_discrim.lattice.phone_models import UNKNOWN, number_rows, phone_models


def phone_spans(scored: ScoredLattices, context_dependent: bool) -> Spans:
    """Returns a span for each segment, labelled by its base phone and, if asked, its pdfs. Silence has label 0."""
    segments, transitions, phones = scored.lattices.segments, scored.transitions, scored.phones
    spans = segments.phones
    label = np.where(phones.is_silence, np.int32(0), phones.base).take(spans.label)
    if context_dependent:
        segments.require_whole_phones("--context-dependent")
        model, states = phone_models(segments, transitions)
        pdfs = np.where(states == UNKNOWN, UNKNOWN, transitions.states[states, 2])
        label = ints(np.where(label > 0, 1 + number_rows(np.column_stack((label, pdfs[model])))[0], 0))
    return Spans(label, spans.start, spans.end)


def reference_spans(lattices: Lattices, phones: Spans, with_silence: bool) -> Spans:
    """Selects the spans of `phones` that are in the reference, in order of time."""
    spans = phones.take(lattices.reference.segment)
    kept = np.flatnonzero(spans.end > spans.start if with_silence else spans.label > 0)
    return spans.take(kept[np.argsort(spans.start[kept], kind="stable")])
