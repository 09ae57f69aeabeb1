"""Writes the system directory, from what the stages left in its work/. Outside that, no file has an absolute path."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from kaldi_discrim.dirs.checksums import files_in
from kaldi_discrim.dirs.model import MODEL, NETWORK, ModelDirectory
from kaldi_discrim.dirs.output import DirectoryWriter, is_whole, locked
from kaldi_discrim.dirs.result import Result, claim_result
from kaldi_discrim.dirs.second import SECOND
from kaldi_discrim.dirs.system import SYSTEM_FILE, SystemInfo, encode_system_file
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import read_bytes, write_bytes
from kaldi_discrim.io.reader import decode, encode
from kaldi_discrim.runtime.console import Console

REPORT, UNKNOWN_WORDS, SKIPPED = "report.html", "unknown_words.txt", "skipped.txt"

_START_OF_A_PATH = r"""(?<![^\s'"(=])"""
_ABSOLUTE_FOLDERS = r"/(?!\s)(?:[^/\n:]*[^/\s:]/)+"  # whose names may have spaces, but not at their ends


@contextmanager
def claim_system(directory: Path, inputs: Sequence[Path], console: Console) -> Iterator[Result]:
    """Claims a directory for a new system, unless it has someone else's model."""
    if (directory / MODEL).exists() and not (directory / SYSTEM_FILE).exists() and is_whole(directory):
        raise DiscrimError(f"{directory} has a {MODEL} that build did not write. Give another directory")
    try:
        with claim_result("build", directory, console, inputs=inputs, replaces=[MODEL]) as out:
            yield out
    finally:
        if (log := directory / "log/build.log").exists():
            with suppress(DiscrimError), locked(directory):
                write_bytes(log, encode(portable(decode(read_bytes(log)), directory, *inputs)))


def portable(message: str, *folders: Path) -> str:
    """Makes the paths in a message relative to the folder that they are in, or cuts absolute ones to their names."""
    known = {spelling for folder in folders for spelling in (str(folder), os.path.abspath(folder))} - {"."}
    prefixes = [re.escape(f"{folder}/") for folder in sorted(known, key=len, reverse=True)]
    return re.sub(f"{_START_OF_A_PATH}(?:{'|'.join((*prefixes, _ABSOLUTE_FOLDERS))})", "", message)


def copy_model(out: Result, directory: Path) -> None:
    ModelDirectory(directory).copy_to(out)
    out.copy(directory / "phones.txt", "phones.txt")
    if network := ModelDirectory(out.directory).network_path:
        out.console.warn(f"{network} was trained for the earlier GMM, so it goes to .backup/ with that")
        out.remove(NETWORK)


def copy_second_model(out: Result, directory: Path, info: SystemInfo | None) -> None:
    within = _Subfolder(out, SECOND)
    ModelDirectory(directory).copy_to(within)
    within.copy(directory / "phones.txt", "phones.txt")
    if info:
        within.write(SYSTEM_FILE, encode_system_file(info))


class _Subfolder(DirectoryWriter):
    """Its files are published with those of `out`, so the two models change together."""

    def __init__(self, out: Result, name: str) -> None:
        self._out, self._name, self.directory = out, name, out.directory / name

    def writing(self, name: str, *, durable: bool = True) -> AbstractContextManager[BinaryIO]:
        return self._out.writing(f"{self._name}/{name}", durable=durable)

    def remove(self, name: str) -> None:
        self._out.remove(f"{self._name}/{name}")


def copy_folder(out: Result, folder: Path, name: str) -> None:
    """Copies a folder with its phones/, but with no logs or stamps."""
    for path in (*files_in(folder), *files_in(folder / "phones")):
        out.copy(path, f"{name}/{path.relative_to(folder)}")


def write_table(out: Result, name: str, table: Mapping[str, object]) -> None:
    out.write(name, encode("".join(f"{key} {value}\n" for key, value in table.items())))
