"""Follows symbolic links one step at a time, to find all that an input depends on."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MOST_LINKS = 40  # where Linux gives up on a loop


def real_path(path: Path) -> Path:
    """Resolves symbolic links. Unlike `Path.resolve`, it never raises on a loop."""
    return Path(os.path.realpath(path))


def passed_through(path: Path) -> Iterator[Path]:
    """Yields each directory, link and file on the way to `path`. Replacing any of them would change its contents."""
    here, rest, links = Path("/"), list(path.absolute().parts), 0
    while rest and links <= _MOST_LINKS:
        part = rest.pop(0)
        step = here.parent if part == ".." else here / part
        yield step
        if os.path.islink(step):
            rest[:0], links = step.readlink().parts, links + 1
        else:
            here = step


def links_in(directory: Path, avoid: Path, depth: int = 2) -> Iterator[Path]:
    """Yields the links under `directory`, except in `avoid`. Two levels reach lang/phones/* and denlats/lang/G.fst."""
    if depth == 0 or real_path(directory) == avoid:
        return
    with suppress(OSError), os.scandir(directory) as entries:
        for entry in entries:
            if entry.is_symlink():
                yield Path(entry)
            if os.path.isdir(entry):
                yield from links_in(Path(entry), avoid, depth - 1)
