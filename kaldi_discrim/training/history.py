"""What happened in each iteration, and what follows from it: the next step, when to stop, and the best model."""

from dataclasses import dataclass, field

_SHORTENING = 0.5


@dataclass(frozen=True)
class Iteration:
    """One line of progress.jsonl. Iteration N turns N.mdl into the next model."""

    iteration: int
    objf: float  # of the model that it starts from
    auxf_change: float
    step: float
    watched_errors: float | None  # expected word error rate, in percent, of the model that it makes
    cpu_seconds: float


@dataclass
class History:
    first: int = 0  # more only if training was taken over, with --stage, from a directory that Kaldi wrote
    first_watched_errors: float | None = None
    iterations: list[Iteration] = field(default_factory=list)
    phone_costs: dict[str, float] = field(default_factory=dict)
    utterance_costs: dict[str, float] = field(default_factory=dict)

    @property
    def next_iteration(self) -> int:
        return self.first + len(self.iterations)

    def watched(self) -> dict[int, float]:
        """By model."""
        errors = [self.first_watched_errors, *(iteration.watched_errors for iteration in self.iterations)]
        return {model: value for model, value in enumerate(errors, self.first) if value is not None}

    def best_model(self) -> int:
        watched = self.watched()
        return min(watched, key=watched.__getitem__, default=self.next_iteration)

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
            self.first, self.first_watched_errors, self.iterations = iteration, None, []
