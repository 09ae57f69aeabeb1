from kaldi_discrim.arrays import Ints

def number_by_frame(
    start: Ints, offsets: Ints, label: Ints, num_frames: int, num_labels: int
) -> tuple[Ints, Ints, Ints]:
    """Numbers the distinct (frame, label) pairs in order of frame. Row r of `label` begins at frame `start[r]`.

    Returns the pair of each element of `label`, the pairs' offsets by frame, and their labels.
    """

def number_by_pdf(frame_offsets: Ints, label: Ints, pdf_of_label: Ints, num_pdfs: int) -> tuple[Ints, Ints, Ints]:
    """Merges those pairs into cells. Returns the cell of each pair, the cells' offsets by pdf, and their frames."""
