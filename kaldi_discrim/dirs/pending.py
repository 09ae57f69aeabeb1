"""Changes to a directory that take effect together, or not at all."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import BinaryIO

from kaldi_discrim.dirs.output import DirectoryWriter, Output, is_whole
from kaldi_discrim.io.files import digest, naming, staging

_SNAPSHOT = ".earlier"
_NOT_RESULTS = {"log", ".backup", ".lock", ".unfinished"}


class Pending(DirectoryWriter):
    """Writes and removals that wait for `commit`. Not for threads."""

    def __init__(self, out: Output) -> None:
        self.directory, self._out = out.directory, out
        self._written: list[str] = []
        self._removed: set[str] = set()

    def writing(self, name: str, *, durable: bool = True) -> AbstractContextManager[BinaryIO]:
        def hold_back(partial: Path) -> None:
            (path := self._out.held_back / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(partial, path)
            self._written.append(name)
            self._removed.discard(name)

        return staging(self.directory / name, self.directory, hold_back, durable=durable)

    def remove(self, name: str) -> None:
        self._removed.add(name)

    def is_new(self, name: str) -> bool:
        """Whether a file has been written, and waits to be published."""
        return name in self._written

    def will_have(self, name: str) -> bool:
        """Whether the directory will have a file once the changes are made."""
        return name not in self._removed and self.path(name).is_file()

    def path(self, name: str) -> Path:
        """Returns where the latest version of a file can be read, until it is published."""
        return (self._out.held_back if self.is_new(name) else self.directory) / name

    def commit(self) -> None:
        """Makes the changes so far."""
        written = [name for name in dict.fromkeys(self._written) if name not in self._removed]
        self._out.publish(written, sorted(self._removed))
        self._out.discard_held_back()
        self._written, self._removed = [], set()


@contextmanager
def restoring(directory: Path, folders: Iterable[str], witness: str) -> Iterator[None]:
    """Puts some subfolders back as they were if the block fails, since they belong with the file `witness`.

    They stay as they are if that file was missing, or has changed. The caller must hold the directory's lock.
    """
    snapshot, roots = directory / _SNAPSHOT, [directory / folder for folder in folders]
    shutil.rmtree(snapshot, ignore_errors=True)
    if (before := _checksum(directory / witness)) is None:
        yield
        return
    try:
        with naming(directory):
            copies = {path: snapshot / path.relative_to(directory) for path in _results_in(roots)}
            for path, copy in copies.items():
                _link_or_copy(path, copy)
        try:
            yield
        except BaseException:
            if _checksum(directory / witness) == before and is_whole(directory):
                with naming(directory):
                    _restore(copies, roots)
            raise
    finally:
        shutil.rmtree(snapshot, ignore_errors=True)


def _checksum(path: Path) -> str | None:
    return digest(path) if path.is_file() else None


def _results_in(paths: Iterable[Path]) -> Iterator[Path]:
    for path in paths:
        if path.is_symlink() or path.is_file():
            yield path
        elif path.is_dir():
            yield from _results_in([each for each in path.iterdir() if each.name not in _NOT_RESULTS])


def _link_or_copy(path: Path, copy: Path) -> None:
    """A hard link is enough, since a result's files are replaced and never changed."""
    copy.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(path, copy, follow_symlinks=False)
    except OSError:
        shutil.copy2(path, copy, follow_symlinks=False)


def _restore(copies: dict[Path, Path], roots: list[Path]) -> None:
    for path in set(_results_in(roots)) - copies.keys():
        path.unlink()
    for path, copy in copies.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        os.replace(copy, path)
