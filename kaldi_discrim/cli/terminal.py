"""Lines go to standard output. Warnings, and a progress bar if it is a terminal, go to standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from kaldi_discrim.errors import printable
from kaldi_discrim.runtime.console import Advance, Console


def _bars() -> Any:
    from tqdm import tqdm  # slow to load

    tqdm.monitor_interval = 0  # with its thread running, no pass would fork
    return tqdm


class Terminal(Console):
    def say(self, line: str) -> None:
        """Prints a line without garbling a progress bar that another thread may be showing."""
        with _bars().external_write_mode() if sys.stderr.isatty() else nullcontext():
            print(printable(line), flush=True)

    def warn(self, line: str) -> None:
        print(f"warning: {printable(line)}\n", end="", file=sys.stderr, flush=True)  # one write, as threads may warn

    @contextmanager
    def progress(self, label: str, total: int, unit: str = "utt") -> Iterator[Advance]:
        if not sys.stderr.isatty():
            yield lambda done: None
            return
        with _bars()(desc=label, total=total, unit=unit, leave=False) as bar:
            yield bar.update
