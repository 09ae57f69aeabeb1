"""The link between arcs and cells.

A *unit* is a stretch of speech that is scored once, for all the arcs that share it.
"""

from dataclasses import dataclass
from typing import Protocol

from kaldi_discrim.arrays import Bools, Floats, Floats32

# Units with a smaller weight are skipped. This is far below the least weight at which a cell is accumulated.
NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class FramePosteriors:
    """Occupancies of cells and of transition-ids. Each is a pair: from the positive weights, and from the negative."""

    cells: tuple[Floats32, Floats32]
    transitions: tuple[Floats, Floats] | None = None

    def __add__(self, other: "FramePosteriors") -> "FramePosteriors":
        cells = self.cells[0] + other.cells[0], self.cells[1] + other.cells[1]
        if self.transitions is None or other.transitions is None:
            return FramePosteriors(cells)
        return FramePosteriors(
            cells, (self.transitions[0] + other.transitions[0], self.transitions[1] + other.transitions[1])
        )


class ScoredUnits(Protocol):
    """The units of a batch under one model."""

    scores: Floats  # scaled log-likelihoods, and whatever transition scores the arcs' costs lack

    def frame_posteriors(self, weights: Floats, transitions: bool) -> FramePosteriors:
        """Turns a signed weight per unit into occupancies of the cells and, if asked, of the transition-ids."""

    def shared_cells(self, weights: Floats, other_weights: Floats) -> Bools:
        """Returns a mask of the cells that both sets of positive weights occupy."""
