"""Aligns a data directory with its transcripts, as steps/align_si.sh does.

If the model is speaker-adapted, a first pass gives each speaker's fMLLR transform, as in steps/align_fmllr.sh.
"""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.steps.align import AlignOptions, align


def parser() -> Parser:
    result = Parser("align", __doc__, "data", "lang", "src-dir", "ali-dir", main=("ctm", "beam", "nj", "cmd"))
    result.add_options("alignment", AlignOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    align(paths["data"], paths["lang"], paths["src-dir"], paths["ali-dir"], AlignOptions.of(given), Terminal())
