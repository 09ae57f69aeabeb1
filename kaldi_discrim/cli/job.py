"""Runs one job of a plan. The commands that take --cmd call this; it is not for users."""

from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.runtime.cluster import run_job


def main(arguments: Sequence[str]) -> None:
    given = Parser("job", __doc__, "directory", "job").parse(arguments)
    run_job(Path(given["directory"]), int(given["job"]))
