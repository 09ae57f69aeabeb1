"""Copies the drop-ins for Kaldi's scripts into a directory such as local/.

docs/from-kaldi.md lists them. It updates the scripts of an earlier release, and overwrites nothing else.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.drop_ins.scripts import copy_drop_ins


def parser() -> Parser:
    return Parser("copy-steps", __doc__, "dir")


def main(arguments: Sequence[str]) -> None:
    for path in copy_drop_ins(Path(parser().parse(arguments)["dir"])):
        print(path)
