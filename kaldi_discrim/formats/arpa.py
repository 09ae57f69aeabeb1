"""Language models in the ARPA format.

kaldilm has Kaldi's converter, but it ends the process on a malformed file.
"""

import math
import re

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.text import fields, parse_lines
from kaldi_discrim.lm.ngrams import Costs, Ngram, Ngrams

_COUNT = re.compile(r"ngram\s+(\d{1,3})\s*=\s*(\d{1,12})")
_SECTION = re.compile(r"\\(\d{1,3})-grams:")


def read_arpa(reader: Reader) -> Ngrams:
    """As in Kaldi, a section may be shorter than the header says, but not longer or missing."""
    lines = parse_lines(reader.rest(), "the language model")
    if not any(line == "\\data\\" for _, line in lines):  # any text may come first
        raise FormatError("expected a language model, as an FST or in the ARPA format with a line \\data\\")
    promised: dict[int, int] = {}  # by order
    sections: dict[int, list[tuple[Ngram, Costs]]] = {}
    order = 0
    for number, line in lines:
        if line == "\\end\\":
            return _checked(sections, promised)
        if heading := _SECTION.fullmatch(line):
            sections.setdefault(order := int(heading[1]), [])
        elif order:
            sections[order].append(_parse_ngram(line, order, number))
        elif count := _COUNT.fullmatch(line):
            promised[int(count[1])] = int(count[2])
        else:
            raise FormatError(f"line {number}: expected a count such as 'ngram 1=500', but found {line[:60]!r}")
    raise FormatError("it has no line \\end\\, so it is truncated")


def _checked(sections: dict[int, list[tuple[Ngram, Costs]]], promised: dict[int, int]) -> Ngrams:
    highest, warnings = max(promised, default=0), []
    for order in sorted({*sections, *range(1, highest + 1)}):
        found, count = len(sections.get(order, ())), promised.get(order, 0)
        if found > count:
            raise FormatError(f"it has more {order}-grams than its \\data\\ section says")
        if order not in sections and (count or order not in promised):
            raise FormatError(f"it has no section \\{order}-grams:, though its \\data\\ section calls for one")
        if found < count:
            warnings.append(f"it has {found:,} {order}-grams, but its \\data\\ section says {count:,}")
    return Ngrams(highest, [entry for order in sorted(sections) for entry in sections[order]], warnings)


def _parse_ngram(line: str, order: int, number: int) -> tuple[Ngram, Costs]:
    first, *rest = fields(line)
    try:
        log_prob, log_backoff = float(first), float(rest[order]) if len(rest) > order else 0.0
    except ValueError:
        log_prob = log_backoff = math.nan
    if len(rest) not in (order, order + 1) or not (log_prob < 1e30 and log_backoff < 1e30):
        raise FormatError(f"line {number}: expected a log-probability and a {order}-gram, but found {line[:60]!r}")
    return tuple(rest[:order]), (-math.log(10) * log_prob, -math.log(10) * log_backoff)
