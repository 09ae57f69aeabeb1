"""Adds features to a Kaldi data directory in place. The drop-ins make_mfcc.sh and make_mfcc_pitch.sh call this."""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.steps.add_features import AddFeaturesOptions, add_features


def parser() -> Parser:
    result = Parser("add-features", __doc__, "data-dir", "log-dir?", "archive-dir?", main=("mfcc_config", "nj", "cmd"))
    result.add_options("features", AddFeaturesOptions, only=AddFeaturesOptions.own_names())
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    options = AddFeaturesOptions.of(given)
    add_features(paths["data-dir"], paths.get("log-dir"), paths.get("archive-dir"), options, Terminal())
