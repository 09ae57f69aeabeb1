"""Waits for other processes in short steps, so that one that hangs gets named, and never holds up an interrupt."""

import io
import os
import select
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextvars import ContextVar
from typing import Any

from kaldi_discrim.errors import printable

PATIENCE = 15.0  # seconds of silence before a warning
_STEP = 0.1

# Says whether the pool that this thread or worker is in is closing.
pool_closing: ContextVar[Callable[[], bool]] = ContextVar("closing", default=lambda: False)


def stop_if_unwanted() -> None:
    """Raises CancelledError if this thread's pool is closing, after an interrupt or an error.

    Call it between the steps of a slow task, since the pool has to wait for its threads.
    """
    if pool_closing.get()():
        raise CancelledError


class Waiter:
    """Waits for another process. After PATIENCE seconds it warns once, and keeps waiting, as it may only be slow."""

    def __init__(self, name: str) -> None:
        self._name, self._has_warned = name, False

    def until(self, is_ready: Callable[[float], object]) -> None:
        """Waits until `is_ready` returns true. That function may block for the number of seconds that it is given."""
        start = time.monotonic()
        while not is_ready(_STEP):
            stop_if_unwanted()
            if not self._has_warned and time.monotonic() - start > PATIENCE:
                self._has_warned = True
                warnings.warn(printable(f"still waiting for {self._name} after {PATIENCE:g} seconds"), stacklevel=1)


class WatchedPipe(io.RawIOBase):
    """The reading end of a pipe. Closing it closes the descriptor."""

    def __init__(self, descriptor: int, waiter: Waiter) -> None:
        self._descriptor, self._waiter, self._poll = descriptor, waiter, select.poll()
        self._poll.register(descriptor, select.POLLIN)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._waiter.until(lambda seconds: self._poll.poll(1000 * seconds))
        return os.readv(self._descriptor, [buffer])

    def close(self) -> None:
        if not self.closed:
            super().close()
            os.close(self._descriptor)
