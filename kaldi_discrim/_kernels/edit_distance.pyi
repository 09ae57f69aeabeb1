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
    ) -> None: ...
    def run(self, arc_offsets: Ints, ends: Ints) -> tuple[Floats, Floats]: ...
