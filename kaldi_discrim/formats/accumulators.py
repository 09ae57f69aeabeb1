"""Accumulator files, as gmm-acc-stats2 writes them and gmm-sum-accs reads them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kaldi_discrim.arrays import Ints, offsets_of
from kaldi_discrim.errors import FormatError
from kaldi_discrim.formats.matrix import read_member, write_member
from kaldi_discrim.io.kinds import ACCUMULATORS, reads
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.writer import Writer
from kaldi_discrim.model.statistics import Statistics

_ALL_PARAMETERS = 15  # Kaldi's flags for means, variances, weights and transitions


@dataclass(frozen=True, eq=False)
class Accumulators:
    offsets: Ints  # of the Gaussians, by pdf
    statistics: Statistics
    total_log_likelihood: float = 0
    total_frames: float = 0

    def __add__(self, other: "Accumulators") -> "Accumulators":
        totals = self.total_log_likelihood + other.total_log_likelihood, self.total_frames + other.total_frames
        return Accumulators(self.offsets, self.statistics + other.statistics, *totals)


@reads(ACCUMULATORS)
def read_accumulators(reader: Reader) -> Accumulators:
    reader.read_mode()
    transitions = read_member(reader, 1).astype(np.float64)
    reader.expect("<NUMPDFS>")
    mixtures = [_read_mixture(reader) for _ in range(reader.count())]
    if len({rows.shape[1] for rows in mixtures}) != 1:
        raise FormatError("the accumulators are empty, or differ in dimension")
    totals = [0.0, 0.0]
    if not reader.at_end():  # old files end here
        for index, name in enumerate(("<total_like>", "<total_frames>")):
            reader.expect(name)
            totals[index] = reader.real()
    statistics = Statistics(np.concatenate(mixtures), transitions)
    return Accumulators(offsets_of([len(rows) for rows in mixtures]), statistics, *totals)


def _read_mixture(reader: Reader) -> np.ndarray:
    reader.expect("<GMMACCS>")
    for name in ("<VECSIZE>", "<NUMCOMPONENTS>", "<FLAGS>"):
        reader.expect(name)
        reader.integer()
    members = []
    for name, rank in (("<OCCUPANCY>", 1), ("<MEANACCS>", 2), ("<DIAGVARACCS>", 2)):
        reader.expect(name)
        members.append(read_member(reader, rank))
    reader.expect("</GMMACCS>")
    count, sums, squares = members
    if sums.shape != squares.shape or len(sums) != len(count):
        raise FormatError("the accumulators lack statistics for means or variances")
    with np.errstate(invalid="ignore"):
        return np.column_stack(members).astype(np.float64)


def write_accumulators(writer: Writer, accumulators: Accumulators) -> None:
    statistics = accumulators.statistics
    writer.write_mode()
    write_member(writer, statistics.transitions)
    writer.token("<NUMPDFS>")
    writer.integer(len(accumulators.offsets) - 1)
    members = {
        "<OCCUPANCY>": statistics.count,
        "<MEANACCS>": statistics.sum,
        "<DIAGVARACCS>": statistics.sum_of_squares,
    }
    for begin, end in pairwise(accumulators.offsets.tolist()):
        writer.token("<GMMACCS>", "<VECSIZE>")
        writer.integer(statistics.dim)
        writer.token("<NUMCOMPONENTS>")
        writer.integer(end - begin)
        writer.token("<FLAGS>")
        writer.integer(_ALL_PARAMETERS, "H")
        for name, values in members.items():
            writer.token(name)
            write_member(writer, values[begin:end].astype(np.float32))
        writer.token("</GMMACCS>")
    writer.token("<total_like>")
    writer.real(accumulators.total_log_likelihood, "d")
    writer.token("<total_frames>")
    writer.real(accumulators.total_frames, "d")
