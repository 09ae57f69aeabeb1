"""Estimates HLDA from deltas or spliced features, and writes a directory with the alignments.

One transform becomes final.mat, for Kaldi to decode with. Only --choose-dims mpe-gfunc reads <denlat-dir>.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.cli.train import pop_inputs
from kaldi_discrim.research.hlda import hlda
from kaldi_discrim.training.hlda_options import HldaOptions


def parser() -> Parser:
    result = Parser("hlda", __doc__, "data", "lang", "ali-dir", "denlat-dir?", "exp-dir", main=("source", "dim"))
    result.add_options("estimation", HldaOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    hlda(pop_inputs(given), Path(given.pop("exp_dir")), HldaOptions.of(given), Terminal())
