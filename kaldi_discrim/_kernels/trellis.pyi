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
    ) -> None: ...
    def log_totals(self) -> Floats: ...
    def frame_posteriors(self, weights: Floats, least: float, num_ids: int) -> tuple[Floats32, Floats]: ...
