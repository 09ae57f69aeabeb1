"""Computes the checksums of a result's inputs, by which a rerun knows whether the result is up to date."""

import json
import os
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np

from kaldi_discrim.io.files import digest, digest_of_bytes, naming


def checksum(value: object) -> str:
    """Returns a checksum of anything that JSON can hold."""
    return digest_of_bytes(json.dumps(value, sort_keys=True).encode())


def resume_key(*inputs: object) -> str:
    """Returns a checksum of options, arrays, files and directories, and of dataclasses and lists of those.

    Files count by their contents and not by their paths, so an experiment may be moved. An object that stands for
    files, such as a lang directory, says which through a method `checksums`.
    """
    return checksum(_contents(inputs))


def _contents(value: object) -> object:
    if hasattr(value, "checksums"):
        return value.checksums()
    if isinstance(value, Path):
        return digest(value)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, digest_of_bytes(value.tobytes())
    if is_dataclass(value):
        return type(value).__name__, {field.name: _contents(getattr(value, field.name)) for field in fields(value)}
    return [_contents(item) for item in value] if isinstance(value, list | tuple) else value


def of_existing(paths: Iterable[Path]) -> dict[str, str]:
    """Returns the checksums of those files that exist, by name."""
    return {path.name: digest(path) for path in paths if path.is_file()}


def files_in(directory: Path) -> list[Path]:
    """Lists a directory's readable files, except hidden files and those in subfolders."""
    with naming(directory):
        return sorted(path for path in directory.glob("[!.]*") if path.is_file() and os.access(path, os.R_OK))
