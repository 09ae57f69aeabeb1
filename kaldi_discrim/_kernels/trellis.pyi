from kaldi_discrim.arrays import Floats, Floats32, Ints

class Trellis:
    def __init__(
        self,
        model: Ints,
        length: Ints,
        state_offsets: Ints,
        first_cell: Ints,
        transition_offsets: Ints,
        transitions: Ints,
        probability: Floats,
        emission: Floats,
    ) -> None:
        """The arrays of `lattice.realign.Realigned`, a probability per transition-id, and one per cell."""

    def log_totals(self) -> Floats:
        """Per unit, the log of the sum over its state paths."""

    def frame_posteriors(self, weights: Floats, least: float, num_ids: int) -> tuple[Floats32, Floats]:
        """Weighted occupancies of cells and of transition-ids: a row for positive units, and one for negative.

        With `num_ids` at 0, transitions are not counted.
        """
