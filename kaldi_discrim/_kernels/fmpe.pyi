from collections.abc import Sequence

from kaldi_discrim.arrays import Floats32, Ints

NUM_SELECTED: int

def select(lanes: int, features: Floats32, coefficients: Floats32) -> tuple[Ints, Floats32]: ...

class OffsetFeatures:
    def __init__(
        self,
        lanes: int,
        features: Floats32,
        frame_offsets: Ints,
        gaussians: Ints,
        posteriors: Floats32,
        means: Floats32,
        scales: Floats32,
        posterior_scale: float,
        contexts: Sequence[Sequence[tuple[int, float]]],
    ) -> None: ...
    def project(self, projection: Floats32) -> Floats32: ...
    def add_gradient(
        self, derivatives: Floats32, gradient: Floats32, magnitude: Floats32, first: int, end: int
    ) -> None: ...
