"""Opens files so that every failure names the file, and writes them so that none is ever seen half-written."""

import errno
import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

import xxhash
from isal import igzip, isal_zlib

from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.io.kinds import read_object
from kaldi_discrim.io.reader import Reader, truncated
from kaldi_discrim.io.waiting import Waiter, WatchedPipe

T = TypeVar("T")

_GZIP_MAGIC = b"\x1f\x8b"
_MOST_LINKS = 40  # in a row, as in Linux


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


def _open(path: Path | str) -> io.BufferedReader:
    if Path(path).is_fifo():  # a plain open would wait for a writer, which may never come
        return io.BufferedReader(WatchedPipe(os.open(path, os.O_RDONLY | os.O_NONBLOCK), Waiter(f"the pipe {path}")))
    return open(path, "rb")


@contextmanager
def reading(path: Path | str, offset: int = 0) -> Iterator[Reader]:
    """Reads a file, which may be gzipped, from `offset` on."""
    with naming(path), _open(path) as file:
        if offset:
            file.seek(offset)
        if offset or file.peek(2)[:2] != _GZIP_MAGIC:
            yield Reader(file, offset)
        else:
            yield Reader(_Unzipper(file))


def load(path: Path | str, read: Callable[[Reader], T], offset: int = 0) -> T:
    """Reads the one object that a file holds, or that starts at `offset`."""
    with reading(path, offset) as reader:
        return read_object(reader, read)


def require_file(path: Path) -> None:
    """Raises the error that reading the file would, if it is missing or cannot be opened."""
    with naming(path):
        _open(path).close()


def read_bytes(path: Path) -> bytes:
    with naming(path):
        return path.read_bytes()


def digest_of_bytes(data: bytes) -> str:
    return xxhash.xxh3_128_hexdigest(data)


def digest(path: Path | str) -> str:
    """Returns a checksum of a file's contents."""
    checksum = xxhash.xxh3_128()
    with naming(path), _open(path) as file:
        while chunk := file.read(1 << 18):
            checksum.update(chunk)
    return checksum.hexdigest()


def unrepeatable() -> str:
    """Returns a random checksum for a pipe's output, which may change although no file does."""
    return os.urandom(16).hex()


def writing(path: Path, *, durable: bool = True) -> AbstractContextManager[BinaryIO]:
    """Opens a file that replaces `path` only once it is complete. If `durable`, it is synced to disk first.

    A symbolic link is replaced, since what it points to may be an input. This is for files whose names we choose.
    """
    return staging(path, path.parent, lambda partial: os.replace(partial, path), durable=durable)


@contextmanager
def staging(path: Path, folder: Path, install: Callable[[Path], None], *, durable: bool) -> Iterator[BinaryIO]:
    """Opens a hidden temporary file in `folder`, and passes it to `install` once complete, to become `path`."""
    partial = folder / f".{path.name}.{os.urandom(4).hex()}.partial"
    with naming(path):
        try:
            with open(partial, "wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            install(partial)
        finally:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def writing_through(path: Path) -> Iterator[BinaryIO]:
    """Opens an output that the user names.

    It is like `writing`, but follows links, as Kaldi does, and allows a device or a pipe.
    """
    with naming(path):
        target = _end_of_links(path)
        if _is_descriptor(target):
            # Opening it afresh would empty a file that the shell has opened with >>, or that has earlier output.
            sys.stdout.flush()
            with open(os.dup(int(target.name)), "wb") as file:
                yield file
        elif path.exists() and not (target.is_file() and os.access(target.parent, os.W_OK)):
            with open(path, "wb") as file:  # it cannot be replaced: /dev/null, say, or a named pipe
                yield file
        else:
            with writing(target) as whole:
                yield whole


def _is_descriptor(path: Path) -> bool:
    return path.name.isdecimal() and os.path.realpath(path.parent) in ("/dev/fd", os.path.realpath("/proc/self/fd"))


def _end_of_links(path: Path) -> Path:
    """Follows symbolic links, whether or not the target exists. It stops at a descriptor, as for /dev/stdout."""
    for _ in range(_MOST_LINKS):
        if _is_descriptor(path) or not path.is_symlink():
            return path
        path = path.parent / path.readlink()
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))


def write_bytes(path: Path, data: bytes, *, durable: bool = True) -> None:
    with writing(path, durable=durable) as file:
        file.write(data)


def write_at_once(file: BinaryIO, chunks: Sequence[bytes | memoryview]) -> None:
    """Writes all the chunks in one system call if possible, since a thread may wait for the GIL after each call."""
    file.flush()
    written = os.writev(file.fileno(), chunks[: os.sysconf("SC_IOV_MAX")])
    for chunk in chunks:
        file.write(chunk[written:])
        written = max(written - len(chunk), 0)


def remove_partial_files(directory: Path) -> None:
    """Clears up after a writer that was killed. The caller must be the directory's only writer."""
    for path in directory.glob(".*.partial"):
        path.unlink(missing_ok=True)
