"""Kaldi's criteria, which count the frames that agree with the alignment, and the frame errors of boosting."""

from functools import partial

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, ints
from kaldi_discrim.criteria.interface import ArcDerivatives, CriterionOptions, ScoredLattices, expected_accuracy
from kaldi_discrim.lattice.batch import Lattices
from kaldi_discrim.model.phones import PhoneSet


def mpfe(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
    """The expected number of frames with the right phone id, silence included. Kaldi calls this MPE."""
    return _per_frame(scored, scored.lattices.right_phone_frames)


def smbr(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
    """The expected number of frames with the right pdf. Silence is never right, unless `one_silence_class` is set."""
    segments, transitions, is_silence = scored.lattices.segments, scored.transitions, scored.phones.is_silence
    matches = partial(segments.matching_frames, scored.lattices.alignment)
    right = matches(transitions.pdf)
    right_if_silent = np.zeros(1, np.int32)
    if options.one_silence_class:  # frames with the right pdf or any silence, counting each frame once
        silent = is_silence[transitions.phone]
        right_if_silent = right + matches(ints(silent)) - matches(ints(np.where(silent, transitions.pdf, -1)))
    return _per_frame(scored, np.where(is_silence.take(segments.phone), right_if_silent, right))


def frame_errors(lattices: Lattices, phones: PhoneSet) -> Floats:
    """Counts each segment's frames with the wrong phone id. Silence has no errors, as in lattice-boost-ali."""
    segments = lattices.segments
    return np.where(phones.is_silence.take(segments.phone), 0.0, segments.length - lattices.right_phone_frames)


def _per_frame(scored: ScoredLattices, right_frames: Ints) -> ArcDerivatives:
    return expected_accuracy(scored, right_frames.astype(np.float64), scored.lattices.lengths.astype(np.float64))
