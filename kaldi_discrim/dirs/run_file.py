"""run.json, which marks a directory that `train` wrote, and holds what a rerun needs."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.files import naming, read_bytes

T = TypeVar("T")

RUN_FILE = "run.json"
VERSION = 2


def read_run_file(directory: Path, parse: Callable[[dict[str, Any]], T]) -> T | None:
    """Returns the result of `parse` on the contents of run.json, or None if the directory has no such file."""
    path = directory / RUN_FILE
    if not path.exists():
        return None
    with naming(path):
        try:
            stored = json.loads(read_bytes(path))
            if (version := stored.pop("version")) > VERSION:
                raise FormatError("it was written by a later release of kaldi-discrim")
            if version == 1:  # version 1 had no checksums of what the run wrote
                stored["outputs"] = {}
            return parse(stored)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise FormatError("it is damaged; remove it to start again") from None


def was_trained_adapted(directory: Path) -> bool | None:
    """Whether `train` made the directory's model from speaker-adapted features; None if it did not make it."""
    return read_run_file(directory, lambda stored: bool(stored["adapted"]))


def encode_run_file(contents: Mapping[str, Any]) -> bytes:
    return json.dumps({"version": VERSION, **contents}, indent=1).encode()
