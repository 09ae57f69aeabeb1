"""A pool of threads whose results come back in order, so that nothing depends on how many there are."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from threading import Condition, Semaphore
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")

_MOST_BY_DEFAULT = 8


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


class Pool(ExitStack):
    """While it is open, BLAS keeps to one thread."""

    def __init__(self, size: int | None = None) -> None:
        super().__init__()
        self.size = size or default_threads()
        # One thread is spare, to take the seat of one that is waiting in a relay.
        self._executor, self._seats = ThreadPoolExecutor(self.size + 1), Semaphore(self.size)
        self.enter_context(threadpool_limits(1))
        self.callback(self._executor.shutdown, cancel_futures=True)

    def map(self, function: Callable[[T], R], items: Iterable[T], queued: int = 1) -> Iterator[R]:
        """Only `queued` items wait for a thread, which bounds the memory in use."""
        if self.size == 1:
            yield from map(function, items)
            return

        def seated(item: T) -> R:
            with self._seats:
                return function(item)

        running: deque[Future[R]] = deque()
        for item in items:
            running.append(self._executor.submit(seated, item))
            if len(running) >= self.size + queued:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def relays(self) -> Iterator["Relay"]:
        """One for each item of a `map`."""
        relay = None
        while True:
            yield (relay := Relay(relay, self._seats))


class Relay:
    """Lets each of a series of tasks go through the same steps, taking none before the task ahead has finished it."""

    def __init__(self, ahead: "Relay | None", seats: Semaphore) -> None:
        self._ahead, self._seats, self._finished, self._changed = ahead, seats, 0.0, Condition()

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        """Steps that were left out still come in their turn, or the task behind could overtake the one ahead."""
        self._wait(math.inf)
        self._ahead = None
        self._finish(math.inf)

    def in_turn(self, steps: Iterable[T]) -> Iterator[T]:
        for count, step in enumerate(steps, 1):
            self._wait(count)
            yield step
            self._finish(count)

    def _wait(self, count: float) -> None:
        if (ahead := self._ahead) and ahead._finished < count:
            self._seats.release()
            with ahead._changed:
                ahead._changed.wait_for(lambda: ahead._finished >= count)
            self._seats.acquire()

    def _finish(self, count: float) -> None:
        with self._changed:
            self._finished = count
            self._changed.notify_all()
