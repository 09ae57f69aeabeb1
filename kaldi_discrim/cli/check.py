"""Reads its inputs as `build` or `train` would, and lists all that would be skipped. It writes nothing.

The status is 1 if that command would fail. With <corpus> and <lexicon>, it takes only --lm, --num-threads,
--max-skipped and --max-unknown.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.cli.train import MAIN, add_training_options, pop_inputs
from kaldi_discrim.options import flag
from kaldi_discrim.recipe.check import check_corpus
from kaldi_discrim.recipe.options import BuildOptions
from kaldi_discrim.steps.check import check

_FOR_A_CORPUS = "lm", "num_threads", "max_skipped", "max_unknown"


def parser() -> Parser:
    result = Parser("check", __doc__, "data", "lang", "ali-dir?", "denlat-dir?", main=MAIN)
    result.usage = (
        "%(prog)s [options] <corpus> <lexicon>\n       %(prog)s [options] <data> <lang> <ali-dir> <denlat-dir>"
    )
    add_training_options(result)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    if "denlat_dir" in given:
        return check(pop_inputs(given), given.pop("preset", None), given, Terminal())
    if "ali_dir" in given:
        parser().error("expected two arguments or four")
    corpus, lexicon = Path(given.pop("data")), Path(given.pop("lang"))
    if stray := [name for name in given if name not in _FOR_A_CORPUS]:
        parser().error(f"{flag(stray[0])} is for checking alignments and lattices, but those were not given")
    return check_corpus(corpus, lexicon, BuildOptions.of(given), Terminal())
