"""Helpers for the pipe commands. Messages go to standard error, since standard output may carry a table."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.errors import BadUtterance, DiscrimError, printable
from kaldi_discrim.formats.accumulators import Accumulators, read_accumulators
from kaldi_discrim.formats.model import load_model
from kaldi_discrim.io.locations import load_from
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.tables import Lookup, read_table
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.runtime.skipped import each_usable

T = TypeVar("T")
R = TypeVar("R")

_MAX_SKIPPED = 0.1


class PipeTerminal(Terminal):
    def __init__(self) -> None:
        warnings.showwarning = lambda message, *_, **__: self.warn(str(message))

    def say(self, line: str) -> None:
        print(printable(line), file=sys.stderr)


def add_max_skipped(parser: Parser) -> None:
    parser.add("max_skipped", float, "fail if a larger share of the utterances is unusable", default=_MAX_SKIPPED)


def add_binary(parser: Parser) -> None:
    parser.add("binary", bool, "write in binary form", default=True)
    parser.set_defaults(binary=True)


def required(table: Lookup[T], key: str, what: str, given: dict[str, Any]) -> T:
    if (value := table.pop(key)) is None:
        raise BadUtterance(f"{given[what]} has nothing for it")
    return value


def usable_entries(
    given: dict[str, Any], source: str, read: Callable[[Reader], T], work: Callable[[str, T], R]
) -> Iterator[tuple[str, R]]:
    """Yields the result of `work` on each usable entry of the table that the argument `source` names."""
    return usable(given, read_table(given[source], read), work)


def usable(
    given: dict[str, Any], entries: Iterable[tuple[str, T]], work: Callable[[str, T], R]
) -> Iterator[tuple[str, R]]:
    *others, last = given["model"], *(value for name, value in given.items() if name.endswith("_rspecifier"))
    inputs = f"{', '.join(others)} and {last}"
    return each_usable(entries, work, given.get("max_skipped", _MAX_SKIPPED), PipeTerminal(), inputs)


def require_some(count: int, rspecifier: str) -> None:
    """Raises if no utterance was processed, as Kaldi's programs do, to show that an earlier stage of a pipe died."""
    if not count:
        raise DiscrimError(f"{rspecifier} has no utterances")


def complete(entries: Iterable[T], rspecifier: str, beside: Lookup[Any]) -> Iterator[T]:
    """Yields the entries, and then checks the inputs' ends, so that a failure comes before the output is replaced."""
    count = 0
    for entry in entries:
        count += 1
        yield entry
    beside.finish()
    require_some(count, rspecifier)


def load_diagonal_model(location: str) -> Model:
    if not (model := load_model(location)).gmms.is_diagonal:
        raise DiscrimError(f"{location} is not diagonal, and Kaldi's accumulator files are: use `train` or Python")
    return model


def _shape(accumulators: Accumulators) -> tuple[list[int], int, int]:
    return accumulators.offsets.tolist(), accumulators.statistics.dim, len(accumulators.statistics.transitions)


def load_accumulators(location: str, like: Accumulators, its_name: str) -> Accumulators:
    found = load_from(location, read_accumulators)
    if _shape(found) != _shape(like):
        raise DiscrimError(f"{location} does not have the same states and Gaussians as {its_name}")
    return found
