"""How `build` shows its stages: one line each, with all that they say kept in their own logs."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace

from kaldi_discrim.runtime.console import Advance, Console

_NOTE_OF_A_BACKUP = "kept the old "  # of a stage's own files, which the user need not know of


@dataclass
class Stage(Console):
    """The console of one stage. It passes on progress, and warnings if it is `loud`."""

    title: str
    console: Console
    loud: bool
    outcome: str = "done"

    def warn(self, line: str) -> None:
        if self.loud and not line.startswith(_NOTE_OF_A_BACKUP):
            self.console.warn(line)

    def progress(self, label: str, total: int, unit: str = "utt") -> AbstractContextManager[Advance]:
        return self.console.progress(f"{self.title}: {label.lower()}", total, unit)


@dataclass
class Stages:
    console: Console
    outcomes: dict[str, str] = field(default_factory=dict)  # by title
    suffix: str = ""  # of each title

    def again(self, suffix: str) -> "Stages":
        """For stages that are run a second time."""
        return replace(self, suffix=suffix)

    @contextmanager
    def __call__(self, title: str, *, loud: bool = False) -> Iterator[Stage]:
        began, title = time.monotonic(), title + self.suffix
        yield (stage := Stage(title, self.console, loud))
        self.outcomes[title] = stage.outcome
        self.console.say(f"{title}: {stage.outcome} ({time.monotonic() - began:.0f} s)")
