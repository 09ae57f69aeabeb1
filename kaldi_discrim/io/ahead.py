"""Unzips files on a thread of its own, before `files.reading` asks for them.

This changes no result and no error: a file that is large, odd, damaged or since changed is left to be read as usual.
It imports little, so that it can be at work while the rest is imported.
"""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from isal import igzip_lib

_ROOM = 160 << 20  # in unzipped bytes: about as many as there is time for while a command starts
_PIECE = 4 << 20


class Unzipped:
    """Gives a piece for each read, whatever size is asked for. What has been read is freed for other uses."""

    def __init__(self, pieces: deque[bytes]) -> None:
        self._pieces = pieces

    def read(self, size: int) -> bytes:
        return self._pieces.popleft() if self._pieces else b""


_Version = tuple[int, int, int, int]
_waiting: dict[_Version, Future[Unzipped | None]] = {}


@contextmanager
def unzipping_ahead(paths: Iterable[Path]) -> Iterator[None]:
    """Takes them in order, up to the first that is missing or finds no room."""
    with ThreadPoolExecutor(1) as executor:
        try:
            room = _ROOM
            with suppress(OSError):
                for path in paths:
                    if not path.is_file() or (size := max(_claimed_size(path), path.stat().st_size)) > room:
                        break
                    _waiting[_version(path.stat())] = executor.submit(_unzip, path, size)
                    room -= size
            yield
        finally:
            forget_unzipped()


def take_unzipped(status: os.stat_result) -> Unzipped | None:
    """The contents of the file with this status, once."""
    future = _waiting.pop(_version(status), None)
    return future.result() if future else None


def forget_unzipped() -> None:
    """Frees what has not been taken."""
    while _waiting:
        _waiting.popitem()[1].cancel()


def _version(status: os.stat_result) -> _Version:
    return status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns


def _claimed_size(path: Path) -> int:
    """A gzip file ends with the size of its contents."""
    with open(path, "rb") as file:
        file.seek(-4, os.SEEK_END)
        return int.from_bytes(file.read(), "little")


def _unzip(path: Path, size: int) -> Unzipped | None:
    """The importing thread holds the GIL, and this way needs it back only once for each piece."""
    with suppress(OSError, MemoryError, igzip_lib.IsalError):  # type: ignore[arg-type]
        unzipper = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)
        pieces = deque([unzipper.decompress(path.read_bytes(), _PIECE)])
        while not (unzipper.eof or unzipper.needs_input) and _PIECE * len(pieces) <= size:
            pieces.append(unzipper.decompress(b"", _PIECE))
        if unzipper.eof and not unzipper.unused_data:  # one whole member, whose checksum was right
            return Unzipped(pieces)
    return None
