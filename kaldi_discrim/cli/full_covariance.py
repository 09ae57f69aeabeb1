"""Gives a diagonal model full covariances, and writes a directory that `train` can start from."""

from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.cli.train import pop_inputs
from kaldi_discrim.research.full_covariance import FullOptions, make_full


def parser() -> Parser:
    result = Parser("full-covariance", __doc__, "data", "lang", "ali-dir", "exp-dir", main=("off_diagonal_tau",))
    result.add_options("estimation", FullOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    make_full(pop_inputs(given), Path(given.pop("exp_dir")), FullOptions.of(given), Terminal())
