"""Searches for the training options that do best on held-out speakers, or on --dev-data, and prints them.

It varies the criterion, the scales, tau, boosting, the variance floor and the prior, except those that you give.
"""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.cli.train import INPUTS, MAIN, add_training_options, pop_inputs
from kaldi_discrim.options import as_flags
from kaldi_discrim.research.tune import tune


def parser() -> Parser:
    result = Parser("tune", __doc__, *INPUTS, main=MAIN)
    add_training_options(result)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    inputs, preset, terminal = pop_inputs(given), given.pop("preset", None), Terminal()
    changes = tune(inputs, preset, given, terminal)
    terminal.say(f"Best options: {as_flags({'preset': preset, **given, **changes}) or 'the defaults'}")
