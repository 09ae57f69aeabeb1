"""The program behind `OpenFst`. It holds one graph, and answers pickled calls until its input ends.

It is run by its path and imports neither this package nor NumPy, so that it starts in a few hundredths of a second.
"""

import ctypes
import os
import pickle
import resource
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

OUT_OF_MEMORY, TOO_MANY_STATES, NOT_FUNCTIONAL = 10, 11, 12  # exit statuses

_PR_SET_PDEATHSIG = 1


class Graph:
    """An FST that OpenFst changes in place. FSTs come and go as the bytes of their files."""

    def __init__(self) -> None:
        import kaldifst

        self._library: Any = kaldifst
        self._fst: Any = None
        with suppress(RuntimeError):  # the first C++ exception takes memory, so throw one while there is some
            kaldifst.arcsort(kaldifst.StdVectorFst(), sort_type="")

    def load(self, data: bytes) -> None:
        self._fst = self._decode(data)

    def dump(self) -> bytes:
        with tempfile.TemporaryFile() as file:
            if not self._library.StdConstFst(self._fst).write(f"/dev/fd/{file.fileno()}"):
                raise OSError(f"cannot write to {tempfile.gettempdir()}")
            self._fst = None
            file.seek(0)
            return file.read()

    def compose_after(self, data: bytes) -> int:
        left = self._decode(data)
        self._library.arcsort(left, sort_type="olabel")
        self._library.arcsort(self._fst, sort_type="ilabel")
        self._fst = self._library.compose(left, self._fst)
        return int(self._fst.num_states)

    def determinize(self, max_states: int, max_bytes: int, max_seconds: float) -> None:
        signal.setitimer(signal.ITIMER_PROF, max_seconds)  # its signal ends the process
        try:
            with _memory_limit(max_bytes):
                self._library.determinize_star(self._fst, max_states=max_states, use_log=True)
        except RuntimeError as error:
            os._exit(NOT_FUNCTIONAL if "functional" in str(error) else TOO_MANY_STATES)
        signal.setitimer(signal.ITIMER_PROF, 0)

    def connect(self) -> None:
        self._library.connect(self._fst)

    def minimize(self) -> None:
        self._library.minimize_encoded(self._fst)

    def add_context(self, symbols: list[int], width: int, centre: int) -> Any:
        self._fst, labels = self._library.compose_context(symbols, width, centre, self._fst)
        return labels

    def _decode(self, data: bytes) -> Any:
        with tempfile.TemporaryFile() as file:  # it has no name, so a kill leaves nothing behind
            file.write(data)
            file.seek(0)
            return self._library.StdVectorFst.read(f"/dev/fd/{file.fileno()}")


@contextmanager
def _memory_limit(size: int) -> Iterator[None]:
    """Lowers this process's limit on memory, if the system allows that."""
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_AS, (size if soft == resource.RLIM_INFINITY else min(size, soft), hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))


def _usable_memory() -> int:
    """Returns four fifths of the machine's memory, or of the container's."""
    size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            size = min(size, int(Path("/sys/fs/cgroup", name).read_text()))
    return size * 4 // 5


def _serve() -> None:
    if sys.platform == "linux":  # if the caller died before this, the input ends instead
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # which would wait for OpenFst to return
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever OpenFst prints is no answer
    graph = Graph()
    with _memory_limit(_usable_memory()):
        try:
            while True:
                name, arguments = pickle.load(sys.stdin.buffer)
                pickle.dump(getattr(graph, name)(*arguments), answers)
                answers.flush()
        except MemoryError:
            os._exit(OUT_OF_MEMORY)


if __name__ == "__main__":
    _serve()
