"""A pool of forked processes, for work that holds the GIL too long to be shared among many threads.

`ProcessPoolExecutor` would hang if a worker were killed while sending a result, and its cost for each item grows with
the number of workers.
"""

import ctypes
import os
import selectors
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, NoReturn, cast

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.waiting import pool_closing
from kaldi_discrim.runtime.threads import Pool, R, T, default_threads, one_blas_thread

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

_ITEMS_WORTH_FORKING = 16
_TICKET = 8  # the bytes of an item's number. The workers all read them from one pipe, so each goes to one that is idle
_INTERRUPTS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_PR_SET_PDEATHSIG = 1  # of prctl(2)

_may_fork = False


def allow_forking() -> None:
    """Says that this process is our own. Another program may hold things that do not survive a fork."""
    global _may_fork
    _may_fork = sys.platform == "linux"


def pool_for(num_items: int, size: int | None) -> "Pool | Workers":
    """Returns workers where forking is safe and worth its cost, and otherwise threads."""
    size = size or default_threads()
    forks = _may_fork and threading.active_count() == 1 and size > 1 and num_items >= _ITEMS_WORTH_FORKING
    return Workers(min(size, num_items)) if forks else Pool(size)


class Workers(ExitStack):
    """Serves one call of `map`. The workers inherit its function with all that it holds, such as a graph.

    Only its results come back, pickled. An item that raises is done again by this process, which so gets the exception.
    """

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size
        self.enter_context(one_blas_thread())
        self._reaping, self._our_ends = self.enter_context(ExitStack()), self.enter_context(ExitStack())
        self._selector = self.enter_context(selectors.DefaultSelector())
        self._tickets, self._issue = os.pipe()
        self.callback(os.close, self._tickets)
        self._our_ends.callback(os.close, self._issue)

    def map(self, function: Callable[[T], R], items: Sequence[T], queued: int = 1) -> Iterator[R]:
        """Works as `Pool.map` does. A fork takes milliseconds, so it is done only while there is no result to take."""
        results, issued = dict[int, list[R]](), 0
        for number, item in enumerate(items):
            while issued < min(number + self.size * (1 + queued), len(items)):
                os.write(self._issue, issued.to_bytes(_TICKET, "little"))
                issued += 1
            while number not in results:
                is_short = len(self._selector.get_map()) < self.size
                if ready := self._selector.select(0 if is_short else None):
                    results.update(_receive(key.data) for key, _ in ready)
                elif is_short:
                    self._fork(lambda number: function(items[number]))
            yield from results.pop(number) or [function(item)]

    def _fork(self, do: Callable[[int], object]) -> None:
        from multiprocessing.connection import Pipe  # slow to load

        parent, (ours, theirs) = os.getpid(), Pipe()
        self._selector.register(self._our_ends.enter_context(ours), selectors.EVENT_READ, ours)
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _INTERRUPTS)  # or the worker could run our clean-up as its own
        try:
            if not (worker := os.fork()):
                self._work(do, theirs, parent)
            self._reaping.callback(_reap, worker)
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _work(self, do: Callable[[int], object], connection: "Connection", parent: int) -> NoReturn:
        """A worker's whole life, which ends when the parent closes its ends of the pipes. It leaves signals to that."""
        try:
            self._our_ends.close()
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # since it holds the parent's locks too
            for each in _INTERRUPTS:
                signal.signal(each, lambda *_: None)  # SIG_IGN would pass to the commands that it runs
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _INTERRUPTS)
            pool_closing.set(connection.poll)
            while os.getppid() == parent and (ticket := os.read(self._tickets, _TICKET)):
                number, results = int.from_bytes(ticket, "little"), []
                with suppress(Exception):
                    results.append(do(number))
                connection.send((number, results))
        finally:
            os._exit(0)


def _receive(connection: "Connection") -> tuple[int, list[R]]:
    try:
        return cast(tuple[int, list[R]], connection.recv())
    except (EOFError, OSError):
        raise DiscrimError(
            "a worker process was killed. Run the command again; if memory was short, give fewer --num-threads"
        ) from None


def _reap(worker: int) -> None:
    with suppress(ChildProcessError):  # whoever started us may have had SIGCHLD ignored
        os.waitpid(worker, 0)
