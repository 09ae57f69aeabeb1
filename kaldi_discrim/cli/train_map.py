"""Moves a model's means towards some aligned speech, by one MAP update. The drop-in train_map.sh calls this.

It gives Kaldi's result. For fewer errors, use adapt.
"""

from collections.abc import Sequence

from kaldi_discrim.adaptation.train_map import MapOptions, train_map
from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal


def parser() -> Parser:
    result = Parser("train-map", __doc__, "data", "lang", "ali-dir", "exp-dir", main=("tau",))
    result.add_options("adaptation", MapOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    train_map(paths["data"], paths["lang"], paths["ali-dir"], paths["exp-dir"], MapOptions.of(given), Terminal())
