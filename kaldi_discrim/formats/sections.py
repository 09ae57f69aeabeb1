"""Our own versioned sections within Kaldi's form: a name, a version, and named arrays."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from kaldi_discrim.arrays import Floats, Ints, ints
from kaldi_discrim.errors import FormatError
from kaldi_discrim.formats.matrix import read_member, write_member
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.writer import Writer


def write_section(writer: Writer, name: str, version: int, arrays: Mapping[str, ArrayLike]) -> None:
    """Writes a section.

    Each array is written as its name, its shape, and a vector of its values. A float32 array stays in single precision,
    and any other is written as double.
    """
    writer.token(name)
    writer.integer(version)
    writer.integer(len(arrays))
    writer.newline()
    for key, value in arrays.items():
        array = np.asarray(value)
        writer.token(f"<{key}>")
        writer.integers([array.ndim, *array.shape])
        write_member(writer, array.ravel().astype(np.float32 if array.dtype == np.float32 else np.float64, copy=False))


class Section:
    """The arrays of a section, read from a stream that is just past the section's name."""

    def __init__(self, reader: Reader, latest_version: int) -> None:
        if not 1 <= reader.integer() <= latest_version:
            raise FormatError("it was written by a later release of kaldi-discrim, or is damaged")
        self._arrays: dict[str, np.ndarray] = {}
        for _ in range(reader.count()):
            key = reader.token().strip("<>")
            shape = [reader.count() for _ in range(min(reader.count(), 4))]
            values = read_member(reader, 1)
            if values.size != np.prod(shape, dtype=float) or max(shape, default=0) > max(values.size, 1 << 24):
                raise FormatError(f"its {key[:30]!a} is not of the size that it claims")
            if not np.isfinite(values).all():
                raise FormatError(f"its {key[:30]!a} has a value that is not finite")
            self._arrays[key] = values.reshape(shape)

    def __contains__(self, key: str) -> bool:
        return key in self._arrays

    def floats(self, key: str, *shape: int | None) -> Floats:
        """Returns the array `key`, after checking its shape. None in `shape` allows any size."""
        array = self._arrays.get(key)
        if array is None or array.ndim != len(shape):
            raise FormatError(f"it lacks its {key}")
        if any(wanted not in (None, size) for wanted, size in zip(shape, array.shape, strict=True)):
            raise FormatError(f"its {key} does not fit the rest in size")
        return array.copy()

    def integers(self, key: str, allowed: range, *shape: int | None) -> Ints:
        array = self.floats(key, *shape)
        if np.any((array < allowed.start) | (array >= allowed.stop) | (array != array.round())):
            raise FormatError(f"its {key} is out of range")
        return ints(array).reshape(array.shape)
