"""Language models in the ARPA format.

kaldilm has Kaldi's converter, but it ends the process on a malformed file.
"""

import math
import re
from collections.abc import Iterator

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.text import fields, parse_lines
from kaldi_discrim.lm.ngrams import Ngram

_COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,12})")
_SECTION = re.compile(r"\\(\d{1,3})-grams:")


def read_arpa(reader: Reader) -> dict[Ngram, tuple[float, float]]:
    """The cost of each n-gram's last word, and the cost of backing off from it as a history. Costs are in nats."""
    lines = parse_lines(reader.rest(), "the language model")
    if not any(line == "\\data\\" for _, line in lines):  # any text may come first
        raise FormatError("expected a language model, as an FST or in the ARPA format with a line \\data\\")
    ngrams: dict[Ngram, tuple[float, float]] = {}
    missing: dict[int, int] = {}  # by order
    for number, order, line in _by_section(lines):
        if order:
            ngram, costs = _parse_ngram(line, order, number)
            ngrams[ngram] = costs
            missing[order] = missing.get(order, 0) - 1
        elif count := _COUNT.fullmatch(line):
            missing[int(count[1])] = int(count[2])
        else:
            raise FormatError(f"line {number}: expected a count such as 'ngram 1=500', but found {line[:60]!r}")
    for order, count_missing in missing.items():
        if count_missing < 0:  # Kaldi allows fewer, as filtered models have
            raise FormatError(f"it has more {order}-grams than its \\data\\ section says")
    return ngrams


def _by_section(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, int, str]]:
    """Each line's number, the order of its section or 0 before the first, and its text."""
    order = 0
    for number, line in lines:
        if line == "\\end\\":
            return
        if section := _SECTION.fullmatch(line):
            order = int(section[1])
        else:
            yield number, order, line
    raise FormatError("it has no line \\end\\, so it is truncated")


def _parse_ngram(line: str, order: int, number: int) -> tuple[Ngram, tuple[float, float]]:
    first, *rest = fields(line)
    try:
        log_prob, log_backoff = float(first), float(rest[order]) if len(rest) > order else 0.0
    except ValueError:
        log_prob = log_backoff = math.nan
    if len(rest) not in (order, order + 1) or not (log_prob < 1e30 and log_backoff < 1e30):
        raise FormatError(f"line {number}: expected a log-probability and a {order}-gram, but found {line[:60]!r}")
    return tuple(rest[:order]), (-math.log(10) * log_prob, -math.log(10) * log_backoff)
