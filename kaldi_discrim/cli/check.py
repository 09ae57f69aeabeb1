"""Reads an experiment as `train` would, and lists every utterance that it would skip. It writes nothing.

The status is 1 if training would fail.
"""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.cli.train import INPUTS, MAIN, add_training_options, pop_inputs
from kaldi_discrim.steps.check import check


def parser() -> Parser:
    result = Parser("check", __doc__, *INPUTS, main=MAIN)
    add_training_options(result)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    check(pop_inputs(given), given.pop("preset", None), given, Terminal())
