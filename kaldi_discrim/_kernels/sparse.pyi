from typing import TypeVar

from kaldi_discrim.arrays import Floats, Floats32, Ints

_Values = TypeVar("_Values", Floats, Floats32, Ints)

def gather(index: Ints, values: _Values) -> _Values:
    """`values[index]`, without first widening `index`."""

def gather_less(index: Ints, values: Floats, scale: float, costs: Floats32) -> Floats:
    """`values[index] - scale * costs`, in one pass."""

def sum_rows(offsets: Ints, index: Ints, values: Floats | Floats32) -> Floats:
    """The sum of `values[index]` over each row of `index`."""

def sum_by_index(index: Ints, weights: Floats, size: int) -> Floats:
    """The transpose of `gather`."""

def spread_rows(offsets: Ints, index: Ints, weights: Floats, size: int, least: float) -> Floats32:
    """The transpose of `sum_rows`, over the rows whose weight is larger in magnitude than `least`."""

def split_by_sign(weights: Floats32, extra_cell: Ints) -> tuple[Floats32, Floats32]:
    """Per cell, the sum of its slots' positive weights, and of the magnitudes of their negative ones."""

def max_by_index(index: Ints, values: Floats32, size: int) -> Floats32:
    """The largest of the values that have each index."""

def all_within(values: Ints, least: int, most: int) -> bool:
    """For short arrays. NumPy's min and max would each hand over the GIL, which takes longer than they do."""
