from kaldi_discrim.arrays import Floats, Ints

class EditDistance:
    def __init__(
        self,
        source: Ints,
        target: Ints,
        label: Ints,
        low: Ints,
        high: Ints,
        share: Floats,
        posterior: Floats,
        deletion: Floats,
        label_offsets: Ints,
        labels: Ints,
        insertion: float,
    ) -> None:
        """`low` and `high` bound each node's positions. `deletion` and the ragged `labels` describe the slots."""

    def run(self, arc_offsets: Ints, ends: Ints) -> tuple[Floats, Floats]:
        """The expected error of each lattice, and its derivative by each arc's score. Call it once."""
