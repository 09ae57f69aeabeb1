"""The (frame, pdf) pairs at which a model has to be evaluated."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim._kernels.numbering import number_by_pdf
from kaldi_discrim.arrays import Ints, ints, offsets_of
from kaldi_discrim.model.transitions import TransitionModel


@dataclass(frozen=True, eq=False)
class Cells:
    """A list of (frame, pdf) pairs.

    They are grouped by pdf and then sorted by frame, so that a pdf's parameters stay in cache while its frames are
    scored.
    """

    pdfs: Ints  # of each group
    offsets: Ints  # by group
    frame: Ints

    @property
    def pdf(self) -> Ints:
        """The pdf of each cell."""
        return np.repeat(self.pdfs, np.diff(self.offsets))

    def __len__(self) -> int:
        return len(self.frame)

    @classmethod
    def of(cls, pdf: Ints, frame: Ints) -> tuple["Cells", np.ndarray]:
        """Makes a cell of each (pdf, frame) pair. Also returns each cell's index in the input."""
        order = np.argsort(pdf.astype(np.min_scalar_type(pdf.max(initial=0))), kind="stable")  # 16 bits sort by radix
        pdfs = np.flatnonzero(sizes := np.bincount(pdf))
        return cls(ints(pdfs), offsets_of(sizes[pdfs]), ints(frame[order])), order

    @classmethod
    def dense(cls, num_frames: int, num_pdfs: int) -> "Cells":
        groups = np.arange(num_pdfs + 1, dtype=np.int32)
        return cls(groups[:-1], ints(groups * num_frames), ints(np.tile(np.arange(num_frames), num_pdfs)))


def cells_of(
    frame_offsets: Ints, label: Ints, pdf_of_label: Ints, transitions: TransitionModel, frames: Ints | None = None
) -> tuple[Ints, Ints, Cells]:
    """Groups the entries from `number_by_frame` into cells.

    Returns each entry's new number and the cell of each extra entry, as `number_by_pdf` does, and then the cells.
    """
    rank = transitions.pdf_rank
    if frames is None:
        frames = np.arange(len(frame_offsets) - 1, dtype=np.int32)
    entry, extra_cell, offsets, frame = number_by_pdf(frame_offsets, label, rank[pdf_of_label], len(rank), frames)
    return entry, extra_cell, Cells(ints(np.argsort(rank)), offsets, frame)
