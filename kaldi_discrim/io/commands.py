"""Shell commands in place of files: `command |` to read, and `| command` to write."""

import io
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.files import naming
from kaldi_discrim.io.waiting import Waiter, WatchedPipe

_UNHEARD = (-signal.SIGPIPE, 128 + signal.SIGPIPE)  # the exit statuses of a command whose output we stopped reading
_GRACE = 1.0  # seconds between SIGTERM and SIGKILL


@contextmanager
def command_pipe(location: str, *, write: bool, entry: str = "") -> Iterator[IO[bytes]]:
    """Runs a shell command, and yields our end of its pipe.

    It is an error if any part of the command fails, unless we stop reading first. `entry` names the scp line that the
    command is from, for the warning if it hangs.
    """
    import subprocess  # slow to load

    shell = ["bash", "-o", "pipefail", "-c", location[1:] if write else location.rstrip()[:-1]]
    waiter = Waiter(f"'{location}'" + (f" (reading {entry})" if entry else ""))

    def has_ended(seconds: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            process.wait(seconds)
        return process.returncode is not None

    def finish() -> None:
        with suppress(BrokenPipeError):
            pipe.close()
        waiter.until(has_ended)
        if process.returncode and (write or process.returncode not in _UNHEARD):
            raise FormatError(f"the command failed with status {process.returncode}")

    with naming(f"'{location}'"):
        source, sink = os.pipe()
        pipe: IO[bytes] = os.fdopen(sink, "wb") if write else io.BufferedReader(WatchedPipe(source, waiter))
        theirs: dict[str, Any] = {"stdin": source} if write else {"stdout": sink}
        try:
            # In a session of its own, so that one signal reaches every process of a pipeline.
            process = subprocess.Popen(shell, start_new_session=True, **theirs)
        finally:
            os.close(*theirs.values())
        try:
            try:
                yield pipe
                pipe.flush()
            except (FormatError, BrokenPipeError):
                finish()  # a failed command is the likelier cause, and the more useful one
                raise
            finish()
        except BaseException:
            try:
                _signal_all(process.pid, signal.SIGTERM)
                has_ended(_GRACE)
            finally:
                _signal_all(process.pid, signal.SIGKILL)
            has_ended(_GRACE)
            with suppress(OSError):
                pipe.close()
            raise


def _signal_all(group: int, number: signal.Signals) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)
