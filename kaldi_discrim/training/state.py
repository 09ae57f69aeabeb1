"""The state that one iteration passes to the next."""

from dataclasses import dataclass

from kaldi_discrim.arrays import Floats
from kaldi_discrim.features.fmpe import Fmpe
from kaldi_discrim.model.gmm import Model


@dataclass(frozen=True, eq=False)
class Checkpoint:
    model: Model
    optimiser_state: Floats | None = None  # what the update rule keeps between iterations
    fmpe: Fmpe | None = None  # the transform of the model's features, if that is being trained too


@dataclass(frozen=True, eq=False)
class State:
    """The `main` model learns from all the data.

    The cross-validation model, `cv`, takes the same steps without the held-out speakers, and is validated on them.
    """

    main: Checkpoint
    cv: Checkpoint | None = None

    @property
    def validated(self) -> Checkpoint:
        return self.cv or self.main
