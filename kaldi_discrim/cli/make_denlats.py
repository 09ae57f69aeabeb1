"""Makes denominator lattices, as steps/make_denlats.sh does: it decodes the training data with a weak grammar."""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.steps.make_denlats import DenlatOptions, make_denlats


def parser() -> Parser:
    main = "lattice_beam", "transform_dir", "nj", "cmd"
    result = Parser("make-denlats", __doc__, "data", "lang", "src-dir", "denlat-dir", main=main)
    result.add_options("search", DenlatOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    make_denlats(
        paths["data"], paths["lang"], paths["src-dir"], paths["denlat-dir"], DenlatOptions.of(given), Terminal()
    )
