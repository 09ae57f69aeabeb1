from kaldi_discrim.arrays import Ints

def number_by_frame(
    start: Ints, offsets: Ints, label: Ints, num_frames: int, num_labels: int
) -> tuple[Ints, Ints, Ints]:
    """Numbers the distinct (frame, label) pairs in order of frame. Row r of `label` begins at frame `start[r]`.

    Returns the pair of each element of `label`, the pairs' offsets by frame, and their labels.
    """

def number_by_pdf(
    frame_offsets: Ints, label: Ints, pdf_of_label: Ints, num_pdfs: int, frames: Ints
) -> tuple[Ints, Ints, Ints, Ints]:
    """Groups the pairs at `frames` into cells, and numbers them again as slots.

    A cell's first slot has the cell's own number, and the extra ones come after all of those. The pairs at other
    frames share one last slot. Returns the slot of each pair, the cell of each extra slot, the cells' offsets by pdf,
    and their places in `frames`.
    """
