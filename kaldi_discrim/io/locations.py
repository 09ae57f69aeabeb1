"""Kaldi's extended file names: a path, `path:offset`, `-`, or a shell command with a `|`."""

import os
import re
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, TypeVar

import numpy as np

from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.io.files import naming, reading, writing
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.writer import Writer

T = TypeVar("T")

_RANGE = re.compile(r"(.*)\[([^][]*)\]", re.DOTALL)
_BOUNDS = re.compile(r"(\d+):(\d+)", re.ASCII)
_OFFSET = re.compile(r"(.*):(\d{1,18})", re.ASCII | re.DOTALL)

# Kaldi lets a range of rows overshoot by this many, since frame counts made from times are rounded.
_ROW_TOLERANCE = 3

_ARCHIVES_HELD = 16


def is_pipe(location: str) -> bool:
    return _split_range(location)[0].rstrip().endswith("|")


def file_of(location: str) -> str:
    """The path in a location that is not a pipe."""
    return _split_offset(_split_range(location)[0])[0]


def _split_range(location: str) -> tuple[str, str | None]:
    match = location.endswith("]") and _RANGE.fullmatch(location)
    return (match[1], match[2]) if match else (location, None)


def _split_offset(location: str) -> tuple[str, int]:
    match = _OFFSET.fullmatch(location)
    return (match[1], int(match[2])) if match else (location, 0)


class _Stream:
    """Returns what a pipe has ready, so that a pipeline does not stall on a read that is larger than an entry."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        return self._file.read1(size)  # type: ignore[attr-defined]


@contextmanager
def open_input(location: str) -> Iterator[Reader]:
    if location in ("", "-"):
        with naming("standard input"):
            yield Reader(_Stream(sys.stdin.buffer))
    elif location.rstrip().endswith("|"):
        with _command(location, location.rstrip()[:-1], "stdout") as pipe:
            yield Reader(_Stream(pipe))
    else:
        with reading(*_split_offset(location)) as reader:
            yield reader


@contextmanager
def open_output(location: str) -> Iterator[IO[bytes]]:
    if location in ("", "-"):
        with naming("standard output"):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
    elif location.startswith("|"):
        with _command(location, location[1:], "stdin") as pipe:
            yield pipe
    else:
        with writing(Path(location)) as file:
            yield file


@contextmanager
def _command(name: str, command: str, end: str) -> Iterator[IO[bytes]]:
    """One end of a shell command. It is an error if any part of the command fails, unless we stop listening first."""
    import subprocess  # slow to load

    with naming(f"'{name}'"):
        process = subprocess.Popen(["bash", "-o", "pipefail", "-c", command], **{end: subprocess.PIPE})  # type: ignore[call-overload]
        pipe = getattr(process, end)

        def check() -> None:
            with suppress(BrokenPipeError):
                pipe.close()
            if (status := process.wait()) not in ((0, -13, 141) if end == "stdout" else (0,)):  # SIGPIPE
                raise FormatError(f"the command failed with status {status}")

        try:
            yield pipe
            pipe.flush()
        except (FormatError, BrokenPipeError):
            check()  # a failed command is the likelier cause, and the more useful one
            raise
        except BaseException:
            process.terminate()
            with suppress(FormatError):
                check()
            raise
        check()


def load_from(location: str, read: Callable[[Reader], T]) -> T:
    """One object. A matrix may be followed by a range of rows and columns, both ends included: `[0:9,1:3]`."""
    if "\0" in location:
        raise DiscrimError(f"{location!a} is not a file name")
    place, bounds = _split_range(location)
    with open_input(place) as reader:
        value = read(reader)
    if bounds is None:
        return value
    with naming(location):
        return _sliced(value, bounds)


class OpenArchives:
    """As `load_from`, for the many entries of a script that lie in a few archives. Threads may share it."""

    def __init__(self) -> None:
        self._open = lru_cache(_ARCHIVES_HELD)(_Descriptor)

    def load(self, location: str, read: Callable[[Reader], T]) -> T:
        path, offset = _split_offset(location)
        if not offset or "\0" in path:
            return load_from(location, read)
        with naming(path):
            return read(Reader(_Cursor(self._open(path), offset)))


class _Descriptor:
    """Stays open for as long as anyone holds it."""

    def __init__(self, path: str) -> None:
        self.number = os.open(path, os.O_RDONLY)
        weakref.finalize(self, os.close, self.number)


class _Cursor:
    def __init__(self, file: _Descriptor, offset: int) -> None:
        self._file, self._offset = file, offset

    def read(self, size: int) -> bytes:
        data = os.pread(self._file.number, size, self._offset)
        self._offset += len(data)
        return data


def save_to(location: str, write: Callable[[Writer, T], None], value: T, binary: bool) -> None:
    write(writer := Writer(binary), value)
    with open_output(location) as file:
        file.write(writer.getvalue())


def _sliced(value: T, bounds: str) -> T:
    parts = bounds.split(",")
    if not isinstance(value, np.ndarray) or len(parts) > value.ndim:
        raise FormatError("only a matrix or a vector can take this range")
    slices = []
    for part, size, tolerance in zip(parts, value.shape, (_ROW_TOLERANCE, 0), strict=False):
        match = _BOUNDS.fullmatch(part)
        if part in ("", ":"):
            slices.append(slice(None))
        elif match and int(match[1]) <= int(match[2]) < size + tolerance and int(match[1]) < size:
            slices.append(slice(int(match[1]), int(match[2]) + 1))
        else:
            raise FormatError(f"the range does not fit a matrix of shape {value.shape}")
    return value[tuple(slices)]  # type: ignore[return-value]
