"""Runs OpenFst's long calls in a process of their own, where they can be stopped and their memory can be limited.

In this process they would hold the interpreter, and so every signal and thread, until they returned. Some never do.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from io import BytesIO
from typing import IO, Any, cast

from kaldi_discrim.errors import FormatError
from kaldi_discrim.formats.fst_file import encode_fst, read_fst
from kaldi_discrim.graph import openfst_worker as worker
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.lattice.fst import Fst

# What determinization may use, for each state that it may make. Memory and time need limits of their own, since a
# state costs ever more when its output is delayed without end, or when only its weights tell it from many others.
_BYTES_PER_STATE, _SECONDS_PER_STATE = 1000, 2e-5
_BYTES_AT_START = 200_000_000
_MOST_STATES = 2**31 - 1


class NotFunctional(FormatError):
    """A transducer gives two outputs for one input, so it has no deterministic form."""


class TooLarge(FormatError):
    """An FST grew past a limit, which the message states."""


class OpenFst:
    """One graph in the other process, which each method changes in place. Get one from `open_fst`."""

    def __init__(self, process: "subprocess.Popen[bytes]", log: IO[bytes]) -> None:
        self._process, self._log = process, log

    def load(self, fst: Fst) -> None:
        self._call("load", encode_fst(fst))

    def unload(self) -> Fst:
        return read_fst(Reader(BytesIO(self._call("dump"))))

    def compose_after(self, left: Fst) -> int:
        """Replaces the graph by `left` ∘ graph, and returns its number of states."""
        return int(self._call("compose_after", encode_fst(left)))

    def determinize(self, max_states: int) -> None:
        """Determinizes in the log semiring, which pushes costs to the start as probabilities allow."""
        max_states = min(max_states, _MOST_STATES)
        size, seconds = _BYTES_AT_START + max_states * _BYTES_PER_STATE, max(1, max_states * _SECONDS_PER_STATE)
        try:
            self._call("determinize", max_states, size, seconds)
        except TooLarge:
            limit = f"{max_states:,} states, {seconds:,.0f} CPU seconds or {size / 1e9:.1f} GB"
            raise TooLarge(f"it passed the limit of {limit}, or ran out of memory") from None

    def connect(self) -> None:
        self._call("connect")

    def minimize(self) -> None:
        self._call("minimize")

    def add_context(self, disambiguation_symbols: Sequence[int], width: int, centre: int) -> list[list[int]]:
        """Replaces the graph by C ∘ graph, and returns what each of its new input labels stands for."""
        labels: list[list[int]] = self._call("add_context", list(disambiguation_symbols), width, centre)
        return labels

    def _call(self, name: str, *arguments: object) -> Any:
        calls, answers = cast(IO[bytes], self._process.stdin), cast(IO[bytes], self._process.stdout)
        try:
            pickle.dump((name, arguments), calls)
            calls.flush()
            return pickle.load(answers)
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            raise self._failure(self._process.wait()) from None

    def _failure(self, status: int) -> FormatError:
        if status == worker.NOT_FUNCTIONAL:
            return NotFunctional("one input has two outputs")
        if status in (worker.OUT_OF_MEMORY, worker.TOO_MANY_STATES, -signal.SIGPROF):
            return TooLarge("the graph needs more memory than there is. Prune the language model")
        if status < 0:
            return FormatError(f"OpenFst was stopped by signal {-status}. If memory ran out, prune the language model")
        self._log.seek(0)
        last_line = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
        return FormatError(f"OpenFst failed: {last_line}")


@contextmanager
def open_fst() -> Iterator[OpenFst]:
    """Starts the process. It ends with the block, and on Linux also if this process is killed."""
    command, pipe = [sys.executable, "-S", worker.__file__], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log, env=environment) as process,
    ):
        try:
            yield OpenFst(process, log)
        finally:
            process.kill()
            with suppress(BrokenPipeError):  # a call may be half sent
                process.communicate()
