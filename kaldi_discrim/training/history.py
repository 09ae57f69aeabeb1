"""The record of each iteration, which decides the next step size, when to stop, and the best model."""

from dataclasses import asdict, dataclass, field
from typing import Any

_SHORTENING = 0.5

# The keys in run.json and progress.jsonl, where they are not the names of the fields.
_KEYS = {"validation_wer": "watched_errors", "first_validation_wer": "first_watched_errors"}
_FIELDS = {key: name for name, key in _KEYS.items()}


@dataclass(frozen=True)
class Iteration:
    """One line of progress.jsonl. Iteration N turns N.mdl into the next model."""

    iteration: int
    objf: float  # of the model that it starts from
    auxf_change: float
    step: float
    validation_wer: float | None  # of the model that it makes: in percent, expected over lattice paths
    cpu_seconds: float


@dataclass
class RunHistory:
    first: int = 0  # above 0 only if training was taken over, with --stage, from a directory that Kaldi wrote
    first_validation_wer: float | None = None
    iterations: list[Iteration] = field(default_factory=list)
    phone_costs: dict[str, float] = field(default_factory=dict)
    utterance_costs: dict[str, float] = field(default_factory=dict)

    def as_stored(self) -> dict[str, Any]:
        return asdict(self, dict_factory=lambda pairs: {_KEYS.get(name, name): value for name, value in pairs})

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "RunHistory":
        def by_field(values: dict[str, Any]) -> dict[str, Any]:
            return {_FIELDS.get(key, key): value for key, value in values.items()}

        iterations = [Iteration(**by_field(iteration)) for iteration in stored["iterations"]]
        return cls(**{**by_field(stored), "iterations": iterations})

    @property
    def next_iteration(self) -> int:
        return self.first + len(self.iterations)

    def validation_wers(self) -> dict[int, float]:
        """Returns the validation WER of each model that has one, by the model's number."""
        errors = [self.first_validation_wer, *(iteration.validation_wer for iteration in self.iterations)]
        return {model: value for model, value in enumerate(errors, self.first) if value is not None}

    def best_model(self) -> int:
        validation_wers = self.validation_wers()
        return min(validation_wers, key=validation_wers.__getitem__, default=self.next_iteration)

    def has_stalled(self, patience: int) -> bool:
        return self.next_iteration - self.best_model() >= patience

    def next_step(self, objf: float, initial: float, shorten: bool) -> float:
        if not (shorten and self.iterations):
            return initial
        last = self.iterations[-1]
        return last.step * _SHORTENING if objf < last.objf else last.step

    def rewind(self, iteration: int) -> None:
        if self.first <= iteration <= self.next_iteration:
            del self.iterations[iteration - self.first :]
        else:
            self.start_at(iteration)

    def start_at(self, iteration: int) -> None:
        self.first, self.first_validation_wer, self.iterations = iteration, None, []
