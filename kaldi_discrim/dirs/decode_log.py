"""Reads from the log of Kaldi's decoder which model and transforms made a directory of lattices."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from kaldi_discrim.io.reader import decode

_NAMES = ("decode.1.log", "decode_den.1.log", "1/decode_den.1.log")
_COMMAND_SIZE = 1 << 14  # run.pl and queue.pl put the command at the top
_MODEL = re.compile(r"\s([^\s\"'=]+\.(?:ali)?mdl)\s")
_TRANSFORMS = re.compile(r"\sark[a-z,]*:([^\s\"']+)/trans\.1\s")


@dataclass(frozen=True)
class DecodeLog:
    path: Path
    model: Path | None
    transform_dir: Path | None

    @classmethod
    def find(cls, lattice_dir: Path) -> "DecodeLog | None":
        for path in (lattice_dir / "log" / name for name in _NAMES):
            with suppress(OSError), path.open("rb") as file:
                command = decode(file.read(_COMMAND_SIZE)).replace("\0", " ")
                model, transforms = _MODEL.search(command), _TRANSFORMS.search(command)
                return cls(path, _locate(model, lattice_dir), _locate(transforms, lattice_dir))
        return None


def _locate(named: re.Match[str] | None, lattice_dir: Path) -> Path | None:
    """Resolves a path in a log, which is relative to the recipe's directory, somewhere above the lattices."""
    if named is None:
        return None
    for root in lattice_dir.parents:
        with suppress(OSError):
            if (root / named[1]).exists():
                return root / named[1]
    return Path(named[1])
