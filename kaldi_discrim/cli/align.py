"""Aligns a data directory with its transcripts, as steps/align_si.sh does."""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.steps.search.align import AlignOptions, align


def parser() -> Parser:
    result = Parser("align", __doc__, "data", "lang", "src-dir", "ali-dir")
    result.add_options("alignment", AlignOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    align(paths["data"], paths["lang"], paths["src-dir"], paths["ali-dir"], AlignOptions(**given), Terminal())
