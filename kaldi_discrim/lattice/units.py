"""The link between arcs and cells. A *unit* is a piece of acoustic evidence that any number of arcs may share."""

from dataclasses import dataclass
from typing import Protocol

from kaldi_discrim.arrays import Bools, Floats, Floats32

# Units that weigh less are passed over. It is far below the least weight at which a cell is accumulated.
NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class FramePosteriors:
    """Two rows each: what the positive weights occupy, and what the negative ones do."""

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
        """Carries a signed weight per unit down to the cells and, if asked, the transition-ids."""

    def shared_cells(self, weights: Floats, other_weights: Floats) -> Bools:
        """The cells where two sets of positive weights meet."""
