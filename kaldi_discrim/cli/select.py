"""Chooses the number of Gaussians in each state, and writes an ordinary Kaldi directory with the alignments.

Only mpe-gfunc reads <denlat-dir>.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.cli.train import pop_inputs
from kaldi_discrim.research.select import SelectOptions, select


def parser() -> Parser:
    result = Parser(
        "select", __doc__, "data", "lang", "ali-dir", "denlat-dir?", "exp-dir", main=("method", "num_gauss")
    )
    result.add_options("selection", SelectOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    select(pop_inputs(given), Path(given.pop("exp_dir")), SelectOptions.of(given), Terminal())
