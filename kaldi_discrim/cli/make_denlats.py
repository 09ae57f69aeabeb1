"""Makes denominator lattices, as steps/make_denlats.sh does: it decodes the training data with a weak grammar."""

from collections.abc import Sequence
from dataclasses import fields

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.steps.noise import VtsOptions
from kaldi_discrim.steps.search.make_denlats import DenlatOptions, make_denlats


def parser() -> Parser:
    result = Parser("make-denlats", __doc__, "data", "lang", "src-dir", "denlat-dir")
    noise = {spec.name for spec in fields(VtsOptions)}
    result.add_options("search", DenlatOptions, [spec.name for spec in fields(DenlatOptions) if spec.name not in noise])
    result.add_options("noise", VtsOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    make_denlats(
        paths["data"], paths["lang"], paths["src-dir"], paths["denlat-dir"], DenlatOptions(**given), Terminal()
    )
