"""Trains a model discriminatively, and writes a directory that steps/decode.sh can use.

The values in brackets are the plain defaults. --preset changes some of them; with no --preset, the default recipe
does (docs/commands.md lists both). Any option that you give overrides them all.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kaldi_discrim.cache.corpus import Inputs, LatticeOptions
from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.steps.train import train
from kaldi_discrim.training.settings import PRESETS, RunOptions, ScheduleOptions
from kaldi_discrim.update.reestimate import UpdateOptions

INPUTS = ("data", "lang", "ali-dir", "denlat-dir")


def add_training_options(parser: Parser) -> None:
    parser.add(
        "preset",
        str,
        "the settings of one of Kaldi's scripts or of Povey's thesis, in place of the default recipe",
        choices=PRESETS,
    )
    parser.add_options("criterion", ObjectiveOptions)
    parser.add_options("lattices", LatticeOptions)
    parser.add_options("update", UpdateOptions)
    parser.add_options("schedule", ScheduleOptions)
    parser.add_options("running", RunOptions)


def pop_inputs(given: dict[str, Any]) -> Inputs:
    return Inputs(*(Path(given.pop(name)) for name in ("data", "lang", "ali_dir", "denlat_dir") if name in given))


def parser() -> Parser:
    result = Parser("train", __doc__, *INPUTS, "exp-dir")
    add_training_options(result)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    train(pop_inputs(given), Path(given.pop("exp_dir")), given.pop("preset", None), given, Terminal())
