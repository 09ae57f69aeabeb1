"""Runs a Python module under serial_probe.c, and records the parallel CPU time of each item that a `Pool` is given.

    LD_PRELOAD=<probe.so> python serial_probe.py <folder> <module> [arguments]

It writes items.json to the folder, and samples.txt, which has the tracebacks of the serial samples.
"""

import ctypes
import json
import os
import runpy
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any

probe = ctypes.PyDLL(os.environ.pop("LD_PRELOAD"))
probe.free_seconds.restype = ctypes.c_double
calls: list[dict[str, Any]] = []
new_lock = threading.Lock


class CountedLock:
    """Work under a lock is serial, with the GIL or without it."""

    def __init__(self) -> None:
        self._lock = new_lock()

    def __enter__(self) -> None:
        self._lock.acquire()
        probe.hold()

    def __exit__(self, *_: object) -> None:
        probe.release()
        self._lock.release()


def lock_for_caller() -> Any:
    return CountedLock() if sys._getframe(1).f_globals["__name__"].startswith("kaldi_discrim") else new_lock()


def timed(method: Callable[..., Iterator[Any]], default_queued: int | None) -> Callable[..., Iterator[Any]]:
    def call(pool: Any, function: Callable[[Any], Any], items: Iterable[Any], **given: int) -> Iterator[Any]:
        seconds = _record(sys._getframe(1), given.get("queued", default_queued))["seconds"]

        def run(numbered: tuple[int, Any]) -> Any:
            began = probe.free_seconds()
            try:
                return function(numbered[1])
            finally:
                if threading.current_thread() is not threading.main_thread():
                    seconds[numbered[0]] = probe.free_seconds() - began

        return method(pool, run, enumerate(items), **given)

    return call


def timed_in_workers(method: Callable[..., Iterator[Any]]) -> Callable[..., Iterator[Any]]:
    """A worker does its first item twice. Every worker pays what the first time takes longer, so that is serial."""

    def call(pool: Any, function: Callable[[Any], Any], items: Iterable[Any], queued: int = 1) -> Iterator[Any]:
        ends: list[float] = []

        def run(item: Any) -> tuple[Any, float, float]:
            if not ends:
                function(item)
                ends.append(time.process_time())
            result = function(item)
            ends.append(time.process_time())
            return result, ends[-1] - ends[-2], ends[0] if len(ends) == 2 else 0

        record = _record(sys._getframe(1), queued)
        for number, (result, seconds, first_time) in enumerate(method(pool, run, items, queued)):
            record["seconds"][number] = seconds
            if first_time:
                record["starts"].append(first_time - seconds)
                record["repeated"] += seconds
            yield result

    return call


def _record(caller: FrameType, queued: int | None) -> dict[str, Any]:
    task = getattr(caller.f_locals.get("self"), "task", None)
    name = type(task).__name__ if task else f"{Path(caller.f_code.co_filename).name} {caller.f_code.co_name}"
    calls.append({"name": name, "queued": queued, "seconds": {}, "starts": [], "repeated": 0.0, "forking": 0.0})
    return calls[-1]


def _count_forking(sign: int) -> None:
    calls[-1]["forking"] += sign * time.thread_time()


def main() -> None:
    folder, module, sys.argv = Path(sys.argv[1]), sys.argv[2], sys.argv[2:]
    with open(folder / "samples.txt", "wb") as samples:
        if not probe.start(samples.fileno()):
            sys.exit("the probe cannot find the GIL of this Python")
        threading.Lock = lock_for_caller  # type: ignore[assignment]
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does before it loads NumPy
        from kaldi_discrim.runtime.threads import Pool
        from kaldi_discrim.runtime.workers import Workers

        Pool.map, Pool.start = timed(Pool.map, 1), timed(Pool.start, None)  # type: ignore[method-assign]
        Workers.map = timed_in_workers(Workers.map)  # type: ignore[method-assign]
        os.register_at_fork(before=lambda: _count_forking(-1), after_in_parent=lambda: _count_forking(1))
        Pool.with_help = lambda _, work: work()  # type: ignore[method-assign, assignment]  # so that items hold all work
        try:
            runpy.run_module(module, run_name="__main__", alter_sys=True)
        finally:
            probe.stop()
            for each in calls:
                each["seconds"] = [seconds for _, seconds in sorted(each["seconds"].items())]
            (folder / "items.json").write_text(json.dumps({"main": time.thread_time(), "calls": calls}))


if __name__ == "__main__":
    main()
