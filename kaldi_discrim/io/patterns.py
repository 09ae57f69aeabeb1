"""Patterns such as lat.*.gz, which stand for the archives of all the jobs."""

import os
import re
from glob import glob
from pathlib import Path

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.locations import file_of, is_pipe

_WILDCARD = re.compile(r"[*?[]")
_NUMBER = re.compile(r"([0-9]+)")


def expand(location: str) -> list[str]:
    """Returns the files that match, with job 2 before job 10. An existing file or folder is never a pattern."""
    if not _WILDCARD.search(location) or "\0" in location or is_pipe(location):
        return [location]
    if os.path.lexists(location) or os.path.lexists(file_of(location)):
        return [location]
    folder = next(filter(os.path.isdir, Path(location).parents), Path())
    if not (names := glob(str(Path(location).relative_to(folder)), root_dir=folder)):
        raise DiscrimError(f"{location}: no file has this name, or matches it as a pattern")
    return [str(folder / name) for name in sorted(names, key=_in_job_order)]


def _in_job_order(name: str) -> tuple[list[str | int], str]:
    return [int(part) if place % 2 else part for place, part in enumerate(_NUMBER.split(name))], name
