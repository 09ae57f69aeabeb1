"""The (frame, pdf) pairs at which a model has to be evaluated."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Ints, ints


@dataclass(frozen=True, eq=False)
class Cells:
    """Sorted by pdf and then by frame, so that a pdf's parameters stay in cache while its frames go by."""

    offsets: Ints  # by pdf
    frame: Ints

    def __len__(self) -> int:
        return len(self.frame)

    @classmethod
    def dense(cls, num_frames: int, num_pdfs: int) -> "Cells":
        return cls(ints(np.arange(num_pdfs + 1) * num_frames), ints(np.tile(np.arange(num_frames), num_pdfs)))
