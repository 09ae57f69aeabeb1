"""Compiled batches on disk.

Job N of a corpus is the files N.0.batch, N.1.batch and so on, and then N.json, which lists them with their checksums.
The bytes depend only on the inputs and every file appears whole, so runs can share a cache without locks.
"""

import json
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import digest, read_bytes, write_bytes
from kaldi_discrim.io.records import load_record, save_record
from kaldi_discrim.lattice.batch import TrainingBatch

# Part of every cache's name. Raise it whenever the same inputs would compile to other batches.
VERSION = 6

_ABANDONED_AFTER = 3600  # seconds


@dataclass
class Contents:
    """The index of one compiled job: its utterances, frame counts and batch files."""

    keys: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    frames: int = 0
    lattice_frames: int = 0  # the summed lengths of the lattices' arcs
    checksums: dict[str, str] = field(default_factory=dict)  # by file name

    def add(self, other: "Contents") -> None:
        self.keys += other.keys
        self.skipped |= other.skipped
        self.frames += other.frames
        self.lattice_frames += other.lattice_frames
        self.checksums |= other.checksums


class Cache:
    def __init__(self, directory: Path) -> None:
        self.directory = directory

    def save_batch(self, job: int, number: int, batch: TrainingBatch) -> dict[str, str]:
        name = f"{job + 1}.{number}.batch"
        return {name: save_record(self.directory / name, batch)}

    def check_space(self, needed: float) -> None:
        """Raises an error if the disk has no room for a cache whose whole size is about `needed` bytes."""
        held = 0
        for path in self.directory.glob("*.batch"):
            with suppress(OSError):
                held += path.stat().st_size
        if (free := shutil.disk_usage(self.directory).free) < needed - held:
            raise DiscrimError(
                f"{self.directory.parent} has {(free + held) / 1e6:,.0f} MB of room, but the cache needs about "
                f"{needed / 1e6:,.0f} MB. Give a --cache-dir with more, or run more slowly without one: --cache false"
            )

    def finish(self, job: int, contents: Contents) -> None:
        write_bytes(self._index(job), json.dumps(vars(contents)).encode(), durable=False)

    def contents(self, job: int, *, verify: bool = False) -> Contents | None:
        """Returns the job's index, or None if it is not compiled yet or, with `verify`, if any file is damaged."""
        with suppress(DiscrimError, ValueError, TypeError):
            contents = Contents(**json.loads(read_bytes(self._index(job))))
            if not verify or all(digest(self.directory / name) == known for name, known in contents.checksums.items()):
                return contents
        return None

    def batch_files(self, job: int) -> Iterator[Path]:
        if (contents := self.contents(job)) is None:
            raise DiscrimError(f"{self._index(job)} is missing or damaged: was the cache removed during the run?")
        return (self.directory / name for name in contents.checksums)

    @staticmethod
    def load_batch(path: Path) -> TrainingBatch:
        return load_record(path)

    def remove_abandoned_files(self) -> None:
        """Removes files that a killed run left half-written. Recent ones stay, since a live run may own them."""
        for path in self.directory.glob(".*.partial"):
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > _ABANDONED_AFTER:
                    path.unlink()

    def _index(self, job: int) -> Path:
        return self.directory / f"{job + 1}.json"
