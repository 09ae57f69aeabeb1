"""Trains a model discriminatively, and writes a directory that `decode` and Kaldi's steps/decode.sh can use.

Given four directories, it first aligns the data and makes denominator lattices with the model in <src-dir>. Given five,
it takes those that you have.

The values in brackets are those of a run with no --preset: the default recipe. A preset starts from other values,
which docs/commands.md lists. Any option that you give overrides both.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kaldi_discrim.cache.corpus import Inputs, LatticeOptions
from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.criteria import CRITERIA
from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import flag
from kaldi_discrim.steps.train import train
from kaldi_discrim.steps.train_from_model import PREPARATION, PreparationOptions, train_from_model
from kaldi_discrim.training.settings import DEFAULT_RECIPE_SHOWN, PRESETS, FmpeOptions, RunOptions, ScheduleOptions
from kaldi_discrim.update.reestimate import UpdateOptions

INPUTS = ("data", "lang", "ali-dir", "denlat-dir")

MAIN = ("preset", "criterion", "num_iters", "dev_data", "dev_lats", "cmd")

_MAXIMISES = {
    "mmi": "the posterior of the reference alignment; with --boost, boosted MMI",
    "cml": "the posterior of all the paths with the right words",
    "h-criterion": "MMI with the denominator weighted by --h",
    "ml": "the likelihood of the reference alignment",
    "mpfe": "expected frames with the right phone, which Kaldi calls MPE",
    "smbr": "expected frames with the right pdf",
    "mpe": "expected phone accuracy, estimated from overlaps in time",
    "exact-mpe": "expected phone accuracy, by edit distance",
    "mwe": "expected word accuracy, estimated from overlaps in time",
    "exact-mwe": "expected word accuracy, by edit distance",
    "mce": "a smoothed count of the utterances that are wholly right",
}


def _list_criteria() -> str:
    lines = (f"  {name:<13}{_MAXIMISES.get(name, each.title)} [{each.tau:g}]" for name, each in CRITERIA.items())
    return "\n".join(("what each --criterion maximises [and its default --tau]:", *lines))


def add_training_options(parser: Parser) -> None:
    parser.add(
        "preset",
        str,
        "the settings of one of Kaldi's scripts or of Povey's thesis, in place of the default recipe",
        choices=PRESETS,
    )
    groups = {
        "criterion": ObjectiveOptions,
        "lattices": LatticeOptions,
        "update": UpdateOptions,
        "schedule": ScheduleOptions,
        "running": RunOptions,
    }
    for title, options in groups.items():
        parser.add_options(title, options, defaults=DEFAULT_RECIPE_SHOWN)
    parser.epilog = _list_criteria()


def pop_inputs(given: dict[str, Any]) -> Inputs:
    return Inputs(*(Path(given.pop(name)) for name in ("data", "lang", "ali_dir", "denlat_dir") if name in given))


def parser() -> Parser:
    result = Parser("train", __doc__, "data", "lang", "ali-dir", "denlat-dir?", "exp-dir", main=(*MAIN, "sat"))
    result.usage = (
        "%(prog)s [options] <data> <lang> <src-dir> <exp-dir>\n"
        "       %(prog)s [options] <data> <lang> <ali-dir> <denlat-dir> <exp-dir>"
    )
    add_training_options(result)
    result.add_options("fmpe", FmpeOptions)
    result.add_options("with four directories", PreparationOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    inputs, directory, preset = pop_inputs(given), Path(given.pop("exp_dir")), given.pop("preset", None)
    if inputs.denlats is None:
        train_from_model(inputs.data, inputs.lang, inputs.ali, directory, preset, given, Terminal())
    elif needless := [name for name in PREPARATION if name in given]:
        raise DiscrimError(f"{flag(needless[0])} is for making alignments and lattices, but those were given")
    else:
        train(inputs, directory, preset, given, Terminal())
