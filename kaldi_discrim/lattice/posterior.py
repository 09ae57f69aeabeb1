"""Weights on transition-ids, frame by frame."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Floats, Floats32, Ints, ints, offsets_of, ranges
from kaldi_discrim.lattice.graph import Segments


@dataclass(frozen=True, eq=False)
class Posterior:
    """Kaldi's `Posterior`. The weights are signed when they are a criterion's derivatives."""

    offsets: Ints  # by frame
    transition_ids: Ints
    weights: Floats32

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @classmethod
    def of_segments(cls, segments: Segments, weights: Floats, num_frames: int) -> "Posterior":
        """Sums the segments' weights for each frame and transition-id, and leaves out the zeros."""
        stride = np.int64(segments.transition_ids.max(initial=0)) + 1
        frames = ranges(segments.start, segments.length).astype(np.int64)
        pairs, index = np.unique(frames * stride + segments.transition_ids, return_inverse=True)
        sums = np.bincount(index, np.repeat(weights, segments.length)).astype(np.float32)
        frame, transition_ids = np.divmod(pairs[sums != 0], stride)
        return cls(offsets_of(np.bincount(frame, minlength=num_frames)), ints(transition_ids), sums[sums != 0])
