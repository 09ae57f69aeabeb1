"""An n-gram model in a file of our own, which is mapped into memory and not parsed.

All numbers are little-endian, and each part starts at a multiple of 8 bytes:

    MAGIC, and the version as 4 bytes
    the checksum of what follows, the order, and the size of the words' text; then each order's count (8 bytes each)
    the words, in UTF-8, with a line feed between them
    for each order: its keys (int64), its log-probabilities and, below the highest, its back-off weights (float32)
"""

import mmap
import os
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xxhash

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.files import naming
from kaldi_discrim.io.reader import decode, encode
from kaldi_discrim.lm.ngrams import MARKS, Level, Ngrams

MAGIC = b"kaldi-discrim ngrams"
VERSION = 1

_HEADER = struct.Struct(f"<{len(MAGIC)}sIQQQ")
_PIECE, _MOST_PIECES = 1 << 18, 1 << 7  # of each part, in the checksum
_REMEDY = "Make it again from the ARPA file"


def write_mapped(ngrams: Ngrams, file: BinaryIO) -> None:
    text = encode("\n".join(ngrams.words))
    parts = [np.array([len(level) for level in ngrams.levels], "<u8"), np.frombuffer(text, np.uint8)]
    with np.errstate(over="ignore"):
        for level in ngrams.levels:
            parts += np.ascontiguousarray(level.keys, "<i8"), level.log_prob.astype("<f4"), level.back_off.astype("<f4")
    del parts[-1]
    checksum = xxhash.xxh3_64()
    for part in parts:
        for start, size in _checked(part.nbytes):
            checksum.update(part.view(np.uint8)[start : start + size].data)
    file.write(_HEADER.pack(MAGIC, VERSION, checksum.intdigest(), ngrams.order, len(text)))
    for part in parts:
        file.write(part.data)
        file.write(bytes(-part.nbytes % 8))


def open_mapped(path: Path) -> Ngrams:
    """The model's arrays are read-only views of the file, and its logarithms are in single precision.

    The checksum covers only a sample of an array of over 32 MB, so that any file opens at once. Whoever looks up
    n-grams must therefore only compare keys, and never take one for an index.
    """
    with naming(path), open(path, "rb") as file:
        checksum, layout = _read_header(file)
        sizes = [np.dtype(dtype).itemsize * count for dtype, count in layout]
        starts = [_HEADER.size]
        for size in sizes:
            starts.append(starts[-1] + size + -size % 8)
        if (found := os.fstat(file.fileno()).st_size) != (expected := starts.pop()):
            raise _damaged(f"it has {found:,} bytes, and should have {expected:,}")
        if _checksum(file, starts, sizes) != checksum:
            raise _damaged("its checksum is wrong")
        data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        _, text, *arrays = (np.frombuffer(data, *part, start) for part, start in zip(layout, starts, strict=True))
        arrays.append(np.zeros(len(arrays[-1]), np.float32))
        words = decode(text.tobytes()).split("\n")
        if tuple(words[: len(MARKS)]) != MARKS or len(words) > len(arrays[0]):
            raise _damaged("its words do not match its 1-grams")
        return Ngrams(words, [Level(*arrays[at : at + 3]) for at in range(0, len(arrays), 3)])


def _read_header(file: BinaryIO) -> tuple[int, list[tuple[str, int]]]:
    """Returns the checksum, and the type and length of each part."""
    header = file.read(_HEADER.size)
    if not MAGIC.startswith(header[: len(MAGIC)]):
        raise FormatError(f"it is not a language model in kaldi-discrim's mapped form. {_REMEDY}")
    if len(header) < _HEADER.size:
        raise _damaged("it ends within its header")
    _, version, checksum, order, text_size = _HEADER.unpack(header)
    if version != VERSION:
        raise FormatError(f"its format is version {version}, and this kaldi-discrim reads version {VERSION}. {_REMEDY}")
    if not 0 < order < 1000 or len(counts := file.read(8 * order)) < 8 * order:
        raise _damaged("its header is incomplete")
    arrays = [(dtype, count) for count in struct.unpack(f"<{order}Q", counts) for dtype in ("<i8", "<f4", "<f4")]
    return checksum, [("<u8", order), ("u1", text_size), *arrays[:-1]]


def _checked(size: int) -> Iterator[tuple[int, int]]:
    """Yields the start and size of each piece of a part that is in the checksum: all, or an even sample."""
    step = max(_PIECE, -(-size // _MOST_PIECES))
    return ((start, min(_PIECE, size - start)) for start in range(0, size, step))


def _checksum(file: BinaryIO, starts: Sequence[int], sizes: Sequence[int]) -> int:
    """Reads through the file and not its map, whose pages would then count as the process's memory."""
    checksum = xxhash.xxh3_64()
    for first, whole in zip(starts, sizes, strict=True):
        for start, size in _checked(whole):
            checksum.update(os.pread(file.fileno(), size, first + start))
    return checksum.intdigest()


def _damaged(sign: str) -> FormatError:
    return FormatError(f"it is truncated or damaged: {sign}. {_REMEDY}")
