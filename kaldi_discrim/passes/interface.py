"""The interface of a pass over a data directory, which `runner.run_pass` runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar


@dataclass
class PassTotals:
    """The counts and sums of a pass, over one item, one job or all the data."""

    count: int = 0  # of the utterances or speakers that have a result
    frames: int = 0
    log_likelihood: float = 0
    retried: int = 0
    skipped: dict[str, str] = field(default_factory=dict)  # the reason, by utterance
    warnings: dict[str, list[str]] = field(default_factory=dict)  # the utterances or speakers affected, by warning
    sums: dict[str, Any] = field(default_factory=dict)  # arrays, or dataclasses of them with `+`, by name

    def add(self, other: "PassTotals") -> None:
        self.count += other.count
        self.frames += other.frames
        self.log_likelihood += float(other.log_likelihood)
        self.retried += other.retried
        self.skipped |= other.skipped
        for warning, keys in other.warnings.items():
            self.warnings.setdefault(warning, []).extend(keys)
        for name, values in other.sums.items():
            self.sums[name] = self.sums[name] + values if name in self.sums else values

    @property
    def per_frame(self) -> float:
        return self.log_likelihood / max(self.frames, 1)

    def __str__(self) -> str:
        return f"{self.count:,} utterances, with a log-likelihood of {self.per_frame:.4f} per frame"


# An item's totals, and the bytes to append to each of the pass's files.
ItemResult = tuple[PassTotals, Mapping[str, bytes]]


@dataclass(frozen=True)
class Pass(ABC):
    """One run over a data directory.

    Its fields must hold all that its result depends on: options, arrays, and the files and directories that it reads.
    The resume key is a checksum of them, and they are what a --cmd job is sent.
    """

    label: ClassVar[str]  # for the progress bar
    unit: ClassVar[str] = "utterance"  # what its totals count

    @property
    def files(self) -> Sequence[str]:
        """The names of the files that it writes. One with {} is written for each job; the others are joined."""
        return ()

    @property
    def inputs(self) -> str:
        """Names the inputs, for the error that is raised when too many utterances are skipped."""
        return "the inputs"

    def items(self, utterances: list[str]) -> list[list[str]]:
        """Groups a job's utterances into items, each of which is processed in one call."""
        return [[key] for key in utterances]

    @abstractmethod
    def open(self) -> Callable[..., ItemResult]:
        """Returns a thread-safe function that processes an item's utterance ids, and may raise BadUtterance."""
