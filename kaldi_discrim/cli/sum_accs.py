"""Sums statistics, as gmm-sum-accs does."""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.pipes import add_binary, load_accumulators
from kaldi_discrim.formats.accumulators import read_accumulators, write_accumulators
from kaldi_discrim.io.locations import load_from, save_to


def parser() -> Parser:
    result = Parser("sum-accs", __doc__, "stats-out", "stats-in+")
    add_binary(result)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    first, *others = given["stats_in"]
    total = load_from(first, read_accumulators)
    for location in others:
        total += load_accumulators(location, total, first)
    save_to(given["stats_out"], write_accumulators, total, given["binary"])
