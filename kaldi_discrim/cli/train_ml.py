"""Trains a model by maximum likelihood, as steps/train_mono.sh, train_deltas.sh, train_lda_mllt.sh and train_sat.sh do.

With no <ali-dir>, it trains monophones from a flat start. With one, it builds a tree from those alignments, and trains
triphones on the features that --type names.
"""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.ml.options import MlOptions
from kaldi_discrim.steps.train_ml import train_ml


def parser() -> Parser:
    main = "type", "num_leaves", "totgauss", "nj", "cmd"
    result = Parser("train-ml", __doc__, "data", "lang", "ali-dir?", "exp-dir", main=main)
    result.add_options("training", MlOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    train_ml(paths["data"], paths["lang"], paths.get("ali-dir"), paths["exp-dir"], given, Terminal())
