"""Adds each speaker's CMVN statistics to a Kaldi data directory. The drop-in compute_cmvn_stats.sh calls this.

No job is run, so nothing is written to <log-dir>.
"""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.steps.compute_cmvn import ComputeCmvnOptions, compute_cmvn


def parser() -> Parser:
    result = Parser("compute-cmvn", __doc__, "data-dir", "log-dir?", "archive-dir?")
    result.add_options("statistics", ComputeCmvnOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    compute_cmvn(paths["data-dir"], paths.get("archive-dir"), ComputeCmvnOptions.of(given), Terminal())
