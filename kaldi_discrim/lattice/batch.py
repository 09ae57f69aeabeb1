"""A batch of compiled utterances: all that training needs and that does not depend on the model's parameters."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Floats32, Ints
from kaldi_discrim.lattice.fixed_paths import FixedPaths
from kaldi_discrim.lattice.graph import ArcGraph, Segments
from kaldi_discrim.lattice.realign import Realigned
from kaldi_discrim.lattice.transcript import Transcripts


@dataclass(frozen=True, eq=False)
class Lattices:
    """The part of a batch that a criterion reads: the denominator lattices and their references."""

    frame_offsets: Ints  # by utterance
    alignment: Ints  # the reference's transition-id at each frame
    segments: Segments
    hypotheses: ArcGraph
    reference: ArcGraph  # the alignment's one path, or a numerator lattice
    right_phone_frames: Ints  # per segment, the frames at which the alignment has the same phone id
    transcripts: Transcripts | None = None

    @property
    def num_frames(self) -> int:
        return int(self.frame_offsets[-1])

    @property
    def lengths(self) -> Ints:
        return np.diff(self.frame_offsets)

    def per_utterance(self, per_frame: np.ndarray) -> np.ndarray:
        return np.add.reduceat(per_frame, self.frame_offsets[:-1], dtype=np.float64)


@dataclass(frozen=True, eq=False)
class TrainingBatch:
    keys: list[str]
    features: Floats32  # of the frames that `state_paths` keeps
    lattices: Lattices
    state_paths: FixedPaths | Realigned
