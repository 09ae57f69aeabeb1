"""What one iteration hands to the next."""

from dataclasses import dataclass

from kaldi_discrim.arrays import Floats
from kaldi_discrim.model.gmm import Model


@dataclass(frozen=True, eq=False)
class Checkpoint:
    model: Model
    optimiser_state: Floats | None = None  # the update rule's


@dataclass(frozen=True, eq=False)
class State:
    """Holding speakers out costs their data. So a twin that never sees them is watched, and `main` learns from all."""

    main: Checkpoint
    cv: Checkpoint | None = None

    @property
    def validated(self) -> Model:
        return (self.cv or self.main).model
