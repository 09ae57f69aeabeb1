"""Kaldi's criteria, which count the frames that agree with the alignment, and the frame errors of boosting."""

import numpy as np

from kaldi_discrim._kernels.accuracy import matching_frames
from kaldi_discrim.arrays import Floats, Ints, ints
from kaldi_discrim.criteria.seam import CriterionOptions, Occupancy, Scored, expected_accuracy
from kaldi_discrim.lattice.batch import Lattices
from kaldi_discrim.model.phones import PhoneSet
from kaldi_discrim.model.transitions import TransitionModel


def mpfe(scored: Scored, options: CriterionOptions) -> Occupancy:
    """Frames with the right phone id, silence included: what Kaldi calls MPE."""
    lattices = scored.lattices
    return expected_accuracy(scored, _matches(lattices, scored.transitions.phone), lattices.lengths.astype(np.float64))


def smbr(scored: Scored, options: CriterionOptions) -> Occupancy:
    """Frames with the right pdf. Silence is never right, unless `one_silence_class` is set."""
    lattices, transitions = scored.lattices, scored.transitions
    is_silence = scored.phones.is_silence
    right = _matches(lattices, transitions.pdf)
    if options.one_silence_class:
        # A silence is also right against any other silence. Inclusion and exclusion count those frames just once.
        silent = is_silence[transitions.phone]
        both_silent = _matches(lattices, ints(silent))
        counted_twice = _matches(lattices, ints(np.where(silent, transitions.pdf, -1)))
        right_if_silent = right + both_silent - counted_twice
    else:
        right_if_silent = np.zeros(1)
    accuracy = np.where(is_silence.take(lattices.segments.phone), right_if_silent, right)
    return expected_accuracy(scored, accuracy, lattices.lengths.astype(np.float64))


def frame_errors(lattices: Lattices, transitions: TransitionModel, phones: PhoneSet) -> Floats:
    """Per segment, the frames with the wrong phone id. Silence has none, as in lattice-boost-ali."""
    segments = lattices.segments
    return np.where(phones.is_silence.take(segments.phone), 0, segments.length - _matches(lattices, transitions.phone))


def _matches(lattices: Lattices, label: Ints) -> Floats:
    segments = lattices.segments
    return matching_frames(
        segments.start, segments.offsets, segments.transition_ids, label, label.take(lattices.alignment)
    )
