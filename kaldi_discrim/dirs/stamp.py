"""Records what a result was made from, so that a command that is run again can keep it."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from kaldi_discrim.dirs.output import Output
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import digest, read_bytes

STAMP_FILE = ".made-from.json"

# A result with another version is made again. Raise it whenever the same inputs would give another result.
VERSION = 1


def read_stamp(directory: Path, key: str) -> Any:
    """The summary of the directory's result, if that was made from `key` and is intact; otherwise None."""
    with suppress(DiscrimError, ValueError, KeyError, TypeError, AttributeError):
        stamp = json.loads(read_bytes(directory / STAMP_FILE))
        is_current = stamp["version"] == VERSION and stamp["key"] == key
        if is_current and all(digest(directory / name) == known for name, known in stamp["files"].items()):
            return stamp["summary"]
    return None


def earlier_files(out: Output) -> set[str]:
    """The names in the directory's last result, if the same command made that."""
    with suppress(DiscrimError, ValueError, KeyError, TypeError):
        stamp = json.loads(read_bytes(out.directory / STAMP_FILE))
        if stamp["command"] == out.command:
            return {path.name for path in out.directory.iterdir() if path.name in stamp["files"]}
    return set()


def write_stamp(out: Output, key: str, names: Iterable[str], summary: object) -> None:
    """`key` is a checksum of all that the files `names` depend on."""
    files = {name: digest(out.directory / name) for name in names}
    out.adopt(STAMP_FILE)
    stamp = {"version": VERSION, "command": out.command, "key": key, "files": files, "summary": summary}
    out.write(STAMP_FILE, json.dumps(stamp).encode())
