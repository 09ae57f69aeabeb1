from kaldi_discrim.arrays import Ints

def number_by_frame(
    start: Ints, offsets: Ints, label: Ints, num_frames: int, num_labels: int
) -> tuple[Ints, Ints, Ints]: ...
def number_by_pdf(
    frame_offsets: Ints, label: Ints, pdf_of_label: Ints, num_pdfs: int, frames: Ints
) -> tuple[Ints, Ints, Ints, Ints]: ...
