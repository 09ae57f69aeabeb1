from typing import TypeVar

from kaldi_discrim.arrays import Floats, Floats32, Ints

_Values = TypeVar("_Values", Floats, Floats32)

def gather(index: Ints, values: _Values) -> _Values:
    """`values[index]`, without first widening `index`."""

def sum_rows(offsets: Ints, index: Ints, values: Floats | Floats32) -> Floats:
    """The sum of `values[index]` over each row of `index`."""

def sum_by_index(index: Ints, weights: Floats, size: int) -> Floats:
    """The transpose of `gather`."""

def spread_rows(offsets: Ints, index: Ints, weights: Floats, size: int, least: float) -> Floats32:
    """The transpose of `sum_rows`, over the rows whose weight is larger in magnitude than `least`."""

def sum_by_sign(index: Ints, weights: Floats32, size: int) -> tuple[Floats32, Floats32]:
    """`sum_by_index` of the positive weights, and of the magnitudes of the negative ones."""

def max_by_index(index: Ints, values: Floats32, size: int) -> Floats32:
    """The largest of the values that have each index."""
