"""Posteriors: per frame, a list of (transition-id, weight)."""

import re
from itertools import pairwise

import numpy as np

from kaldi_discrim._kernels.codecs import posterior_lengths
from kaldi_discrim.arrays import Bools, Ints, ints, offsets_of
from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.kinds import POSTERIOR, reads
from kaldi_discrim.io.reader import Reader, parse_numbers
from kaldi_discrim.io.writer import Writer
from kaldi_discrim.lattice.posterior import Posterior

_FRAME = re.compile(rb"\[([^][]*)\]")


def _is_entry(offsets: Ints) -> Bools:
    """Returns a mask of the numbers in the binary form that belong to entries.

    That form is a list of four-byte numbers: each frame's length, and then its entries.
    """
    mask = np.ones(len(offsets) - 1 + 2 * int(offsets[-1]), bool)
    mask[np.arange(len(offsets) - 1) + 2 * offsets[:-1]] = False
    return mask


@reads(POSTERIOR)
def read_posterior(reader: Reader) -> Posterior:
    reader.read_mode()
    if not reader.binary:
        return _parse_text(reader.line())
    num_frames = reader.count()
    lengths = reader.attempt(lambda data: posterior_lengths(data, num_frames))
    numbers = reader.integers(num_frames + 2 * int(lengths.sum(dtype=np.int64)))
    offsets = offsets_of(lengths)
    entries = numbers[_is_entry(offsets)]
    return Posterior(offsets, ints(entries[0::2]), ints(entries[1::2]).view(np.float32))


def _parse_text(line: bytes) -> Posterior:
    frames = [frame.split() for frame in _FRAME.findall(line)]
    if _FRAME.sub(b"", line).strip() or any(len(frame) % 2 for frame in frames):
        raise FormatError("expected frames of the form [ id weight id weight ... ]")
    numbers = [number for frame in frames for number in frame]
    return Posterior(
        offsets_of([len(frame) // 2 for frame in frames]),
        parse_numbers(b" ".join(numbers[0::2]), np.int32),
        parse_numbers(b" ".join(numbers[1::2]), np.float32),
    )


def write_posterior(writer: Writer, posterior: Posterior) -> None:
    writer.write_mode()
    if writer.binary:
        is_entry = _is_entry(posterior.offsets)
        numbers = np.empty(len(is_entry), np.int32)
        numbers[~is_entry] = np.diff(posterior.offsets)
        numbers[is_entry] = np.column_stack((posterior.transition_ids, posterior.weights.view(np.int32))).ravel()
        writer.integer(len(posterior))
        writer.integers(numbers)
        return
    pairs = zip(posterior.transition_ids.tolist(), posterior.weights.tolist(), strict=True)
    entries = [f"{transition_id} {weight:.9g}" for transition_id, weight in pairs]
    for begin, end in pairwise(posterior.offsets.tolist()):
        writer.token("[", *entries[begin:end], "]")
    writer.newline()
