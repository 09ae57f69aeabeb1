"""Updates for rows of probabilities that sum to one: a mixture's weights, or the transitions out of a state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, row_of


@dataclass(frozen=True, eq=False)
class Rows:
    offsets: Ints
    old: Floats
    numerator: Floats
    denominator: Floats

    @cached_property
    def _row(self) -> np.ndarray:
        return row_of(self.offsets).astype(np.intp)

    def reduce(self, operation: np.ufunc, values: Floats) -> Floats:
        """Reduces each row with `operation`, and repeats the result along the row."""
        return operation.reduceat(values, self.offsets[:-1]).take(self._row)

    def normalised(self, values: Floats, fallback: Floats | None = None) -> Floats:
        """Scales each row to sum to one. A row that sums to zero is taken from `fallback`, or else from `old`."""
        total = self.reduce(np.add, values)
        return np.divide(values, total, out=(self.old if fallback is None else fallback).copy(), where=total > 0)

    def auxiliary(self, new: Floats, c: float) -> float:
        """Returns the auxiliary function of Povey 2004, eq. 6.19. With C = 1 it is eq. 4.32."""
        return float(np.sum(self.numerator * np.log(new) - self.denominator / c * (new / self.old) ** c))


def iterative(rows: Rows, c: float, iterations: int = 100) -> Floats:
    """Maximises the auxiliary function by iterating eq. 6.20 and 6.21, which with C = 1 are eq. 4.34 and 4.35.

    Above C = 1 that needs more smoothing to converge.
    """
    new = rows.old
    slope = rows.denominator / rows.old
    for iteration in range(iterations):
        if c != 1 or iteration == 0:
            tangent = slope * (np.maximum(new, 1e-20) / rows.old) ** (c - 1)
            k = max(c, 1) * rows.reduce(np.maximum, tangent) - tangent
        new = rows.normalised(rows.numerator + k * new, new)
    return new


def kaldi(rows: Rows, c: float) -> Floats:
    """Runs `iterative` for 50 iterations, as Kaldi does, which stops short of the maximum for some mixtures."""
    return iterative(rows, c, 50)


def normandin(rows: Rows, c: float) -> Floats:
    """Updates by eq. 6.17. Its one constant is the least that keeps every probability positive, plus `c`."""
    gradient = rows.normalised(rows.numerator) - rows.normalised(rows.denominator)
    return rows.normalised(rows.old * (gradient - gradient.min() + c))


PROBABILITY_RULES = {"ebw": iterative, "kaldi": kaldi, "normandin": normandin}
