"""Alignments: a transition-id per frame."""

import numpy as np

from kaldi_discrim.arrays import Ints
from kaldi_discrim.io.kinds import ALIGNMENT, reads
from kaldi_discrim.io.reader import Reader, parse_numbers
from kaldi_discrim.io.writer import Writer


@reads(ALIGNMENT)
def read_alignment(reader: Reader) -> Ints:
    reader.read_mode()
    if reader.binary:
        return reader.integers(reader.count())
    return parse_numbers(reader.line(), np.int32)


def write_alignment(writer: Writer, alignment: Ints) -> None:
    writer.write_mode()
    if writer.binary:
        writer.integer(len(alignment))
    writer.integers(alignment)
    writer.newline()
