"""Shares out calls among copies of this process, for work that holds the GIL and has small results."""

import ctypes
import os
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NoReturn, TypeVar

from kaldi_discrim.errors import DiscrimError

T = TypeVar("T")
R = TypeVar("R")

_PR_SET_PDEATHSIG = 1
_STOPS = (signal.SIGINT, signal.SIGTERM)
_TIME_TO_TIDY = 2  # seconds


def can_fork() -> bool:
    """A copy would wait for ever on a lock that another thread held. And only Linux ends it when we are killed."""
    return sys.platform == "linux" and threading.active_count() == 1


def fork_map(
    function: Callable[[T], R], items: Sequence[T], size: int, describe: Callable[[T], str]
) -> Generator[R, None, None]:
    """Results and errors come in order. Closing this stops the copies. `describe` names a call whose copy is killed."""
    waiting = deque(enumerate(items))
    busy: dict[Any, int] = {}  # the number of the call that each connection is to answer
    outcomes: dict[int, R | Exception] = {}

    def employ(copy: Connection) -> None:
        if waiting:
            busy[copy], item = waiting.popleft()
            with suppress(ConnectionError):  # the lack of an answer will show it
                copy.send(item)

    def collect(copy: Any) -> None:
        number = busy.pop(copy)
        try:
            outcomes[number] = copy.recv()
        except (EOFError, OSError):
            name = describe(items[number])
            raise DiscrimError(f"the process {name} was killed. If memory ran out, fewer threads need less") from None
        employ(copy)

    with ExitStack() as stack:
        for _ in range(min(size, len(items))):
            employ(_fork(function, stack))
        for number in range(len(items)):
            while number not in outcomes:
                collect(wait(busy)[0])
            if isinstance(outcome := outcomes.pop(number), Exception):
                raise outcome
            yield outcome


def _fork(function: Callable[[Any], object], stack: ExitStack) -> Connection:
    """A connection to a new copy, which lives until `stack` closes."""
    (ours, theirs), parent = Pipe(), os.getpid()
    stack.enter_context(ours)
    with theirs, _stops_held():
        if (pid := os.fork()) == 0:
            _serve(function, theirs, parent)
        stack.callback(_stop, pid, ours)
    return ours


@contextmanager
def _stops_held() -> Iterator[None]:
    """An interrupt waits until a new copy has its own handlers, and until we know of it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _stop(pid: int, connection: Connection) -> None:
    """Once a copy has answered or hung up, it has nothing to tidy away."""
    with suppress(ProcessLookupError, ChildProcessError):  # our caller may have the system reap its children
        os.kill(pid, signal.SIGTERM)
        wait([connection], _TIME_TO_TIDY)
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def _serve(function: Callable[[Any], object], connection: Connection, parent: int) -> NoReturn:
    """The whole life of a copy. It must never return into the frames that it shares with its parent."""
    try:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the parent too, which decides
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwinding removes a half-written file
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
        while os.getppid() == parent:  # which may have died before we asked to follow it
            item = connection.recv()
            try:
                connection.send(function(item))
            except Exception as error:
                vars(error)["__notes__"] = [traceback.format_exc()]  # a pickle drops the traceback
                connection.send(error)
    finally:
        os._exit(0)
