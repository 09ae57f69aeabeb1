"""The interface of a pass over a data directory, which `runner.run_pass` runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from kaldi_discrim.errors import BadUtterance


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

# The work on one utterance, which yields between its steps.
Steps = Generator[None, None, ItemResult]


def in_step(steps_of: Callable[[str], Steps], *keys: str) -> ItemResult:
    """Processes some utterances, each step for all of them in turn. One that raises BadUtterance is skipped.

    A search drives Python itself out of the processor's caches. Steps that follow one another find it there, and so
    hold the GIL for far less time.
    """
    running = {key: steps_of(key) for key in keys}
    results: dict[str, ItemResult] = {}
    while running:
        for key, steps in running.items():
            try:
                next(steps)
            except StopIteration as end:
                results[key] = end.value
            except BadUtterance as reason:
                results[key] = PassTotals(skipped={key: str(reason)}), {}
        running = {key: steps for key, steps in running.items() if key not in results}
    totals, entries = PassTotals(), dict[str, bytes]()
    for key in keys:
        totals.add(results[key][0])
        entries |= {name: entries.get(name, b"") + entry for name, entry in results[key][1].items()}
    return totals, entries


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

    @property
    def suits_workers(self) -> bool:
        """Whether it may be forked. Not if its results are large, or each worker would parse large archives again."""
        return False

    def items(self, utterances: list[str]) -> list[list[str]]:
        """Groups a job's utterances into items, each of which is processed in one call."""
        return [[key] for key in utterances]

    @abstractmethod
    def open(self) -> Callable[..., ItemResult]:
        """Returns a thread-safe function that processes an item's utterance ids, and may raise BadUtterance."""
