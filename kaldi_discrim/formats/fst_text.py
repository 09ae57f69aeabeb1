"""A grammar in OpenFst's text form, as fstcompile reads it, with words for labels."""

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np

from kaldi_discrim.arrays import ints
from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.text import fields
from kaldi_discrim.lattice.fst import Fst

_STATE = re.compile(r"[0-9]{1,10}")
_ARC = re.compile(r"[0-9]+\s+[0-9]+\s+\S")


def is_fst_text(lines: Iterable[tuple[int, str]]) -> bool:
    """Tells it from an ARPA file, which may begin with any text."""
    has_arc = False
    for _, line in lines:
        if line == "\\data\\" or line.endswith("-grams:"):
            return False
        has_arc = has_arc or bool(_ARC.match(line))
    return has_arc


def parse_fst_text(lines: Iterable[tuple[int, str]], words: Mapping[str, int]) -> Fst:
    """Parses lines of `source target input output [cost]` and of `state [cost]`. The first state is the start."""
    state_of: dict[int, int] = {}
    arcs, weights, ends = [], [], {}
    for number, line in lines:
        row = fields(line)
        states, labels, cost = (row[:1], [], row[1:]) if len(row) < 3 else (row[:2], row[2:4], row[4:])
        if len(row) == 3 or len(row) > 5 or not all(map(_STATE.fullmatch, states)):
            raise FormatError(
                f"line {number}: expected an arc such as '0 1 YES YES 0.5', or a final state, but found {line[:60]!r}"
            )
        if unknown := [label for label in labels if label not in words]:
            raise FormatError(f"line {number}: expected an input and an output word, but words.txt lacks {unknown[0]}")
        numbers = [state_of.setdefault(int(state), len(state_of)) for state in states]
        if labels:
            arcs.append((*numbers, *(words[label] for label in labels)))
            weights.append(_cost(cost, number))
        else:
            ends[numbers[0]] = _cost(cost, number)
    source, target, ilabel, olabel = map(ints, np.reshape(arcs, (-1, 4)).T)
    final = np.array([ends.get(state, math.inf) for state in range(len(state_of))], np.float32)
    return Fst(0, source, target, ilabel, olabel, np.array(weights, np.float32), final).take(np.isfinite(weights))


def _cost(field: list[str], number: int) -> float:
    try:
        cost = float(field[0]) if field else 0.0
    except ValueError:
        cost = math.nan
    if not (abs(cost) < 1e30 or cost == math.inf):
        raise FormatError(f"line {number}: expected a cost, but found {field[0][:60]!r}")
    return cost
