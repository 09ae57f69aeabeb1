"""Trains a log-linear model over features that the HMMs give each lattice arc.

`decode`, `score` and `rescore` take the result. The usual criteria for such a model are cml, mpe and mwe.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.cli.train import INPUTS, pop_inputs
from kaldi_discrim.criteria.objective import ARC_OPTIONS
from kaldi_discrim.dirs.vts import VtsOptions
from kaldi_discrim.research.train_structured import train_structured
from kaldi_discrim.training.log_linear.options import LogLinearOptions, SearchOptions, StructuredOptions


def parser() -> Parser:
    result = Parser("train-structured", __doc__, *INPUTS, "exp-dir", main=("score_space", "criterion"))
    result.add_options("model", LogLinearOptions)
    result.add_options("noise", VtsOptions)
    result.add_options("criterion", StructuredOptions, ARC_OPTIONS)
    result.add_options("training", SearchOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    train_structured(pop_inputs(given), Path(given.pop("exp_dir")), given, Terminal())
