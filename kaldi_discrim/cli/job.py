"""Runs one job of a plan. The commands that take --cmd call this; it is not for users."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser

# The module whose `run_job` does each task.
_TASKS = {
    "stats": "kaldi_discrim.stats.cluster",
    "search": "kaldi_discrim.steps.search.cluster",
    "graph": "kaldi_discrim.steps.search.make_graph",
}


def main(arguments: Sequence[str]) -> None:
    given = Parser("job", __doc__, "task", "directory", "job").parse(arguments)
    import_module(_TASKS[given["task"]]).run_job(Path(given["directory"]), int(given["job"]))
