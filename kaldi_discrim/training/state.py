"""What one iteration hands to the next."""

from dataclasses import dataclass

from kaldi_discrim.arrays import Floats
from kaldi_discrim.model.gmm import Model


@dataclass(frozen=True, eq=False)
class Learner:
    model: Model
    memory: Floats | None = None  # the update rule's


@dataclass(frozen=True, eq=False)
class State:
    """Holding speakers out costs their data. So a twin that never sees them is watched, and `main` learns from all."""

    main: Learner
    twin: Learner | None = None

    @property
    def watched(self) -> Model:
        return (self.twin or self.main).model
