"""Gives lattices the costs of another language model, as steps/lmrescore.sh does, and prints the word error rate.

The old model is G.fst in <old-lang>, which may be a graph directory that has a pruned model. The new one is whole.lm,
G.carpa or G.fst in <new-lang>. To name the files instead, such as ARPA files, give --old-lm and --lm.
"""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.steps.rescore_lm import RescoreLmOptions, rescore_lm

_PLACES = "old-lang", "new-lang", "data", "decode-dir", "new-decode-dir"


def parser() -> Parser:
    result = Parser("rescore-lm", __doc__, *_PLACES, main=("lm", "old_lm", "cmd"))
    result.add_options("language models", RescoreLmOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    old_lang, new_lang, data, source, directory = (paths[name] for name in _PLACES)
    rescore_lm(old_lang, new_lang, data, source, directory, RescoreLmOptions.of(given), Terminal())
