"""How `build` shows its stages: one line each, with all that they say kept in their own logs."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field

from kaldi_discrim.runtime.console import Advance, Console


@dataclass
class Stage(Console):
    """The console of one stage. It passes on progress, and warnings if it is `loud`."""

    title: str
    console: Console
    loud: bool
    outcome: str = "done"

    def warn(self, line: str) -> None:
        if self.loud:
            self.console.warn(line)

    def progress(self, label: str, total: int, unit: str = "utt") -> AbstractContextManager[Advance]:
        return self.console.progress(f"{self.title}: {label.lower()}", total, unit)


@dataclass
class Stages:
    console: Console
    done: list[tuple[str, str, float]] = field(default_factory=list)  # the title, outcome and seconds of each

    @contextmanager
    def __call__(self, title: str, *, loud: bool = False) -> Iterator[Stage]:
        began = time.monotonic()
        yield (stage := Stage(title, self.console, loud))
        self.done.append((title, stage.outcome, seconds := time.monotonic() - began))
        self.console.say(f"{title}: {stage.outcome} ({seconds:.0f} s)")
