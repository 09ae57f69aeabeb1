"""One diagonal mixture within a model.

A model has thousands, so the form that Kaldi usually writes is handled whole, and not a token at a time.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.errors import FormatError
from kaldi_discrim.formats.matrix import binary_header, read_member, write_member
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.writer import Writer

_MEMBERS = ("<GCONSTS>", "<WEIGHTS>", "<MEANS_INVVARS>", "<INV_VARS>")
_OPENING, _CLOSING = b"<DiagGMM> <GCONSTS> FV \4", b"</DiagGMM> "

_Parameters = tuple[np.ndarray, np.ndarray, np.ndarray]  # weights, means over variances, and inverse variances


@lru_cache(256)
def _usual_form(count: int, dim: int) -> list[tuple[bytes, int]]:
    """Returns, for each member of a single-precision binary mixture, the bytes before it and its size in bytes."""
    shapes = (count,), (count,), (count, dim), (count, dim)
    names = f"<DiagGMM> {_MEMBERS[0]}", *_MEMBERS[1:]
    return [
        (f"{name} ".encode() + binary_header("f", shape), 4 * math.prod(shape))
        for name, shape in zip(names, shapes, strict=True)
    ]


def _read_usual(reader: Reader, dim: int) -> _Parameters | None:
    """Reads a mixture in Kaldi's usual binary form. For any other form, returns None and consumes nothing."""
    opening = reader.peek(len(_OPENING) + 4)
    count = int.from_bytes(opening[-4:], "little", signed=True)
    if not opening.startswith(_OPENING) or min(count, dim) < 1:
        return None
    form = _usual_form(count, dim)
    data = reader.peek(sum(len(before) + size for before, size in form) + len(_CLOSING))
    members, at = [], 0
    for before, size in form:
        if not data.startswith(before, at):
            return None
        at += len(before) + size
        members.append(data[at - size : at])
    if data[at:] != _CLOSING:
        return None
    reader.skip(len(data))
    weights, scaled_means, precisions = (np.frombuffer(member, "<f4") for member in members[1:])
    return weights, scaled_means.reshape(count, dim), precisions.reshape(count, dim)


def read_mixture(reader: Reader, dim: int | None, pdf: int) -> _Parameters:
    if reader.binary and dim is not None and (parameters := _read_usual(reader, dim)):
        return parameters
    reader.expect("<DiagGMM>", "<DiagGMMBegin>")
    if reader.expect("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
        read_member(reader, 1)  # derived from the rest
        reader.expect("<WEIGHTS>")
    weights = read_member(reader, 1)
    reader.expect("<MEANS_INVVARS>")
    scaled_means = read_member(reader, 2)
    reader.expect("<INV_VARS>")
    precisions = read_member(reader, 2)
    reader.expect("</DiagGMM>", "<DiagGMMEnd>")
    size = precisions.shape[1] if dim is None else dim
    if not scaled_means.shape == precisions.shape == (len(weights), size) or not precisions.size:
        raise FormatError(f"the weights, means and variances of pdf {pdf} do not agree in size")
    return weights, scaled_means, precisions


def write_mixture(writer: Writer, members: Sequence[Floats32]) -> None:
    """Writes a <DiagGMM>. `members` are its gconsts, weights, means over variances, and inverse variances."""
    if writer.binary:
        for (before, _), values in zip(_usual_form(*members[-1].shape), members, strict=True):
            writer.write(before + values.tobytes())
        writer.write(_CLOSING)
        return
    writer.line("<DiagGMM>")
    for name, values in zip(_MEMBERS, members, strict=True):
        writer.token(name)
        write_member(writer, values)
    writer.line("</DiagGMM>")
