"""A pool of threads whose results come back in order, so that nothing depends on how many there are."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from functools import lru_cache
from itertools import chain, compress, islice
from threading import Event
from typing import TypeVar, cast

import numpy as np
from threadpoolctl import ThreadpoolController

from kaldi_discrim.io.waiting import pool_closing
from kaldi_discrim.io.waiting import stop_if_unwanted as stop_if_unwanted

T = TypeVar("T")
R = TypeVar("R")

_MOST_BY_DEFAULT = 8


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


def _with_our_errstate(function: Callable[..., R]) -> Callable[..., R]:
    """Wraps a function to run with this thread's NumPy error settings, which other threads do not inherit."""
    return np.errstate(**np.geterr())(function)


@lru_cache(1)
def _blas(num_modules: int) -> ThreadpoolController:
    """Finds the loaded libraries. That is slow beside a short pass, so it is repeated only after an import."""
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    return cast(AbstractContextManager[object], _blas(len(sys.modules)).limit(limits=1))


class Pool(ExitStack):
    """A thread pool. While it is open, BLAS is limited to one thread."""

    def __init__(self, size: int | None = None) -> None:
        super().__init__()
        self.size = size or default_threads()
        closing = Event()
        self._executor = ThreadPoolExecutor(self.size, initializer=pool_closing.set, initargs=(closing.is_set,))
        self.enter_context(one_blas_thread())
        self.callback(self._executor.shutdown, cancel_futures=True)
        self.callback(closing.set)

    def map(self, function: Callable[[T], R], items: Iterable[T], queued: int = 1) -> Iterator[R]:
        """Yields the results in order. It runs ahead by `queued` items for each thread, which bounds memory."""
        if self.size == 1:
            yield from map(function, items)
            return
        function = _with_our_errstate(function)
        running: deque[Future[R]] = deque()
        for item in items:
            running.append(self._executor.submit(function, item))
            if len(running) >= self.size * (1 + queued):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def start(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Queues all the items at once, and returns an iterator that waits for each result."""
        if self.size == 1:
            return iter(list(map(function, items)))
        return self._executor.map(_with_our_errstate(function), items)

    def interleave(self, sources: Iterable[Iterator[T]]) -> Iterator[T]:
        """Yields the items of all the sources, taking turns between as many as there are threads to advance them.

        Only each source's own items are sure to come in order.
        """
        waiting = iter(sources)
        active = list(islice(waiting, self.size))
        while active:
            taken = list(self.start(lambda source: list(islice(source, 1)), active))
            active = list(compress(active, taken))
            active += islice(waiting, self.size - len(active))
            yield from chain.from_iterable(taken)

    def with_help(self, work: Callable[[], None]) -> None:
        """Calls `work` from a pool thread. Any other thread that becomes idle before it returns calls it too."""
        offers = [self._executor.submit(_with_our_errstate(work)) for _ in range(self.size - 1)]
        try:
            work()
        finally:
            taken = [offer for offer in offers if not offer.cancel()]
        for offer in taken:
            offer.result()
