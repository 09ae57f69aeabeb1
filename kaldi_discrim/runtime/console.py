"""The interface through which a long task reports messages and progress."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path

from kaldi_discrim.errors import printable

Advance = Callable[[int], object]  # called with each number of utterances, or other units, done


class Console:
    """A console that discards all messages and progress. The command line has a subclass that prints them."""

    def say(self, line: str) -> None:
        pass

    def warn(self, line: str) -> None:
        pass

    def progress(self, label: str, total: int, unit: str = "utt") -> AbstractContextManager[Advance]:
        return nullcontext(lambda done: None)


class LoggingConsole(Console):
    """The console of the Python interface, which passes each line to the package's logger."""

    _logger = logging.getLogger("kaldi_discrim")

    def say(self, line: str) -> None:
        self._logger.info(printable(line))

    def warn(self, line: str) -> None:
        self._logger.warning(printable(line))


class Logged(Console):
    """Wraps another console, and also appends its messages to a log file."""

    def __init__(self, console: Console, path: Path) -> None:
        self._console, self._path = console, path

    def log(self, line: str) -> None:
        with suppress(OSError), open(self._path, "ab") as file:
            file.write(f"{printable(line)}\n".encode())

    def say(self, line: str) -> None:
        self.log(line)
        self._console.say(line)

    def warn(self, line: str) -> None:
        self.log(f"warning: {line}")
        self._console.warn(line)

    def progress(self, label: str, total: int, unit: str = "utt") -> AbstractContextManager[Advance]:
        return self._console.progress(label, total, unit)
