"""Aligns a data directory with its transcripts, as steps/align_si.sh does.

If the model is speaker-adapted, a first pass gives each speaker's fMLLR transform, as in steps/align_fmllr.sh.
"""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.steps.noise import VtsOptions
from kaldi_discrim.steps.search.align import AlignOptions, align
from kaldi_discrim.steps.search.alignments import AlignmentOptions
from kaldi_discrim.steps.search.jobs import SplitOptions
from kaldi_discrim.steps.search.transforms import AdaptationOptions


def parser() -> Parser:
    result = Parser("align", __doc__, "data", "lang", "src-dir", "ali-dir")
    result.add_options("alignment", AlignmentOptions)
    result.add_options("speaker adaptation", AdaptationOptions)
    result.add_options("noise", VtsOptions)
    result.add_options("running", SplitOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    align(paths["data"], paths["lang"], paths["src-dir"], paths["ali-dir"], AlignOptions(**given), Terminal())
