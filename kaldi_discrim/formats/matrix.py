"""Matrices and vectors.

kaldiio decodes CM2 and CM3, and writes the text form. It trusts sizes and unpickles what it does not know, so the
header is checked here and it is handed exactly one matrix. Text is parsed here, since kaldiio takes a matrix that
starts with a whole number for one of integers. CM, the usual form of features, and the plain binary forms are handled
here because kaldiio would take a sixth of a whole training run on them.
"""

import struct
from functools import lru_cache
from io import BytesIO

import numpy as np

from kaldi_discrim._kernels.codecs import compress_columns, expand_columns
from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.io.kinds import MATRIX, VECTOR, reads
from kaldi_discrim.io.reader import Reader, parse_numbers, quoted, truncated
from kaldi_discrim.io.writer import Writer

# For each type: the layout of its header up to the sizes, bytes per element, and bytes per column.
_TYPES = {
    b"FV ": ("<3x xi", 4, 0),
    b"DV ": ("<3x xi", 8, 0),
    b"FM ": ("<3x xi xi", 4, 0),
    b"DM ": ("<3x xi xi", 8, 0),
    b"CM ": ("<3x 8x ii", 1, 8),
    b"CM2": ("<4x 8x ii", 2, 0),
    b"CM3": ("<4x 8x ii", 1, 0),
}
_FEWEST_ROWS_COMPRESSED = 9
_KINDS = {("f", 1): b"FV ", ("d", 1): b"DV ", ("f", 2): b"FM ", ("d", 2): b"DM "}


@reads(MATRIX, VECTOR)
def read_array(reader: Reader) -> np.ndarray:
    """Reads a matrix or vector that is a whole file or an archive entry."""
    reader.read_mode()
    return _read_binary(reader) if reader.binary else _read_text(reader)


@reads(MATRIX, VECTOR)
def read_matrix(reader: Reader) -> np.ndarray:
    return _as_rank(read_array(reader), 2, reader.binary)


def read_member(reader: Reader, rank: int) -> np.ndarray:
    """Reads a matrix or vector inside another object, whose header has already set binary or text mode."""
    return _as_rank(_read_binary(reader) if reader.binary else _read_text(reader), rank, reader.binary)


def _as_rank(array: np.ndarray, rank: int, binary: bool) -> np.ndarray:
    if rank == 2 and array.ndim == 1 and not binary:
        return array.reshape(min(array.size, 1), array.size)
    if array.ndim != rank:
        raise FormatError("expected a matrix, but found a vector" if rank == 2 else "expected a vector, not a matrix")
    return array


def _read_binary(reader: Reader) -> np.ndarray:
    kind = reader.peek(3)
    if kind not in _TYPES:
        if len(kind) < 3:
            raise truncated()
        raise FormatError(f"expected a matrix or a vector, but found {quoted(kind)}")
    layout, per_element, per_column = _TYPES[kind]
    header = reader.take(struct.calcsize(layout))
    shape = struct.unpack(layout, header)
    if not kind.startswith(b"CM") and header[3::5] != b"\4" * len(shape):
        raise FormatError("a matrix has a damaged header")
    if min(shape) < 0:
        raise FormatError("a matrix has a negative size, so the data is damaged")
    size = shape[0] * shape[1] if len(shape) == 2 else shape[0]
    body = reader.take(per_element * size + per_column * shape[-1])
    if size == 0:
        return np.zeros((0,) * len(shape), np.float32)
    if kind == b"CM ":
        return expand_columns(body, *struct.unpack("<3x ffii", header))
    if not kind.startswith(b"CM"):
        return np.frombuffer(body, f"<f{per_element}").reshape(shape)
    from kaldiio import matio  # slow to load

    try:
        with np.errstate(all="ignore"):
            return matio.read_matrix_or_vector(BytesIO(b"".join((b"\0B", header, body))))
    except (AssertionError, ValueError, struct.error):
        raise FormatError("a matrix has a damaged header") from None


def _read_text(reader: Reader) -> np.ndarray:
    if reader.at_end():
        raise truncated()
    if reader.peek(1) != b"[":
        raise FormatError(f"expected a matrix or a vector, but found {quoted(reader.peek(12))}")
    text = reader.until(b"]")[1:]
    values = parse_numbers(text, np.float64)
    if b"\n" not in text and b"\r" not in text:
        return values
    widths = [len(line.split()) for line in text.splitlines() if line.strip()]
    if len(set(widths)) > 1:
        raise FormatError("the rows of a matrix differ in length")
    return values.reshape(len(widths), max(widths, default=0))


def write_array(writer: Writer, array: np.ndarray) -> None:
    if array.ndim not in (1, 2):
        raise DiscrimError(f"an array of shape {array.shape} is neither a matrix nor a vector")
    writer.write_mode()
    write_member(writer, array)


def write_compressed(writer: Writer, matrix: np.ndarray) -> None:
    """Writes finite values in one byte each, as copy-feats --compress does. A few rows are written as they are."""
    if len(matrix) < _FEWEST_ROWS_COMPRESSED or not writer.binary:
        write_array(writer, matrix)
        return
    columns = np.ascontiguousarray(matrix.T, np.float32)
    ordered = np.sort(columns)
    least = ordered[:, 0].min()
    span = ordered[:, -1].max() - least or 1 + abs(least)
    writer.write_mode()
    writer.write(b"CM " + struct.pack("<ffii", least, span, *matrix.shape))
    writer.write(compress_columns(columns, ordered, least, span))


def write_member(writer: Writer, array: np.ndarray) -> None:
    if writer.binary:
        writer.write(binary_header(array.dtype.char, array.shape) + array.tobytes())
    else:
        from kaldiio import matio

        matio.write_array_ascii(writer, array, ".9g" if array.dtype == np.float32 else ".17g")


@lru_cache(256)
def binary_header(precision: str, shape: tuple[int, ...]) -> bytes:
    return _KINDS[precision, len(shape)] + b"".join(struct.pack("<bi", 4, size) for size in shape)
