"""Trains on 18 minutes of synthetic speech, and prints the word error rate before and after.

Given a directory, it leaves the trained model there, with the corpus under corpus/.
"""

import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.dirs.output import locked
from kaldi_discrim.recipe.demo import run_demo


def parser() -> Parser:
    return Parser("demo", __doc__, "dir?")


def main(arguments: Sequence[str]) -> None:
    kept = parser().parse(arguments).get("dir")
    place = nullcontext(kept) if kept else tempfile.TemporaryDirectory(prefix="kaldi-discrim-")
    with place as directory, locked(Path(directory)):
        run_demo(Path(directory), Terminal())
