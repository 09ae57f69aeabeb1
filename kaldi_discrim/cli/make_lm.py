"""Estimates an n-gram language model from text, mixes it with others, prunes it, and writes it as ARPA.

<text> is a file with a sentence on each line, which may be gzipped, or a Kaldi data directory. Its model has
interpolated modified Kneser-Ney smoothing. With --mix, it may be left out. The output is gzipped if its name ends in
.gz.
"""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.steps.make_lm import MakeLmOptions, make_lm


def parser() -> Parser:
    result = Parser("make-lm", __doc__, "text?", "arpa", main=("order", "vocabulary", "mix", "max_ngrams"))
    result.add_options("language model", MakeLmOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    make_lm(paths.get("text"), paths["arpa"], MakeLmOptions.of(given), Terminal())
