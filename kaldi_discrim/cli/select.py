"""Chooses the number of Gaussians in each state, and writes an ordinary Kaldi directory with the alignments.

Only mpe-gfunc reads <denlat-dir>.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.cli.train import pop_inputs
from kaldi_discrim.runtime.options import WorkOptions
from kaldi_discrim.steps.remodel.select import SelectOptions, SizeOptions, select


def parser() -> Parser:
    result = Parser("select", __doc__, "data", "lang", "ali-dir", "denlat-dir?", "exp-dir")
    result.add_options("selection", SizeOptions)
    result.add_options("running", WorkOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    select(pop_inputs(given), Path(given.pop("exp_dir")), SelectOptions(**given), Terminal())
