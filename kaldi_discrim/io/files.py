"""Opens files so that every failure names the file, and writes them so that none is ever seen half-written."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

import xxhash
from isal import igzip, isal_zlib

from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.io.reader import Reader, truncated

T = TypeVar("T")

_GZIP_MAGIC = b"\x1f\x8b"


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Turns a failure to read or write into an error that starts with `name`."""
    try:
        yield
    except FormatError as error:
        raise DiscrimError(f"{name}: {error}") from None
    except MemoryError:
        raise DiscrimError(f"{name}: out of memory") from None
    except OSError as error:
        raise DiscrimError(f"{name}: {error.strerror or error}") from None


class _Unzipper:
    def __init__(self, file: BinaryIO) -> None:
        self._gzip = igzip.IGzipFile(fileobj=file, mode="rb")

    def read(self, size: int) -> bytes:
        try:
            return self._gzip.read(size)
        except EOFError:
            raise truncated() from None
        except (igzip.BadGzipFile, isal_zlib.error) as error:  # type: ignore[misc]
            raise FormatError(f"the gzip data is damaged ({error})") from None


@contextmanager
def reading(path: Path | str, offset: int = 0) -> Iterator[Reader]:
    """Reads a file, which may be gzipped, from `offset` on."""
    with naming(path), open(path, "rb") as file:
        if offset:
            file.seek(offset)
        if offset or file.peek(2)[:2] != _GZIP_MAGIC:
            yield Reader(file)
        else:
            yield Reader(_Unzipper(file))


def load(path: Path | str, read: Callable[[Reader], T], offset: int = 0) -> T:
    """The one object that a file holds, or that starts at `offset`."""
    with reading(path, offset) as reader:
        return read(reader)


def require_file(path: Path) -> None:
    """Raises the error that reading the file would, if it is missing or cannot be opened."""
    with naming(path):
        path.open("rb").close()


def read_bytes(path: Path) -> bytes:
    with naming(path):
        return path.read_bytes()


def digest(path: Path | str) -> str:
    """A checksum of a file's contents."""
    checksum = xxhash.xxh3_128()
    with naming(path), open(path, "rb", buffering=0) as file:
        while chunk := file.read(1 << 18):
            checksum.update(chunk)
    return checksum.hexdigest()


@contextmanager
def writing(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole. If `durable`, it is on the disk by then."""
    if path.exists() and not path.is_file():  # such as /dev/null, or a named pipe
        with naming(path), open(path, "wb") as device:
            yield device
        return
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    with naming(path):
        try:
            with open(partial, "wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(partial, path)
        finally:
            with suppress(OSError):
                partial.unlink()


def write_bytes(path: Path, data: bytes, *, durable: bool = True) -> None:
    with writing(path, durable=durable) as file:
        file.write(data)


def write_at_once(file: BinaryIO, chunks: Sequence[bytes | memoryview]) -> None:
    """In one call if the system allows, since a thread may have to queue for the GIL after each."""
    file.flush()
    written = os.writev(file.fileno(), chunks[: os.sysconf("SC_IOV_MAX")])
    for chunk in chunks:
        file.write(chunk[written:])
        written = max(written - len(chunk), 0)


def remove_partial_files(directory: Path) -> None:
    """Clears up after a writer that was killed. The caller must be the directory's only writer."""
    for path in directory.glob(".*.partial"):
        path.unlink(missing_ok=True)
