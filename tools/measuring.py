"""Runs a command of ours or a script of Kaldi's, and measures what it costs."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

Rows = Iterator[tuple[str, ...]]


@dataclass(frozen=True)
class Cost:
    cpu: float
    wall: float
    memory: float  # MB at the peak, without mapped files, which the system can take back
    iteration: float = 0  # CPU seconds, the mean after the first
    disk: float = 0  # MB at the peak


def print_table(rows: Rows) -> None:
    """In Markdown, each row as soon as it is measured. The first is the header."""
    for number, row in enumerate(rows):
        print(f"| {' | '.join(row)} |" + f"\n{'|---' * len(row)}|" * (number == 0), flush=True)


def cpu_at_exit(process: subprocess.Popen[bytes], wait: bool = False) -> float | None:
    """The seconds that it and its children took, or None if it has yet to end."""
    ended, status, usage = os.wait4(process.pid, 0 if wait else os.WNOHANG)
    if not ended:
        return None
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {process.args!r}")
    return usage.ru_utime + usage.ru_stime


def measure(command: Sequence[object], cache_dir: Path | None = None, memory: bool = True, **environment: str) -> Cost:
    """Sampling the `memory` takes about 2% of a core, which only a job that needs every core has to give up."""
    began, peak, disk = time.perf_counter(), 0, 0
    process = subprocess.Popen(list(map(str, command)), env=os.environ | environment, stdout=subprocess.DEVNULL)
    while (seconds := cpu_at_exit(process, wait=not memory)) is None:
        with suppress(OSError, IndexError):
            peak = max(peak, int(Path(f"/proc/{process.pid}/status").read_text().split("RssAnon:")[1].split()[0]))
            disk = max(disk, sum(path.stat().st_size for path in cache_dir.rglob("*")) if cache_dir else 0)
        time.sleep(0.1 if cache_dir else 0.02)
    return Cost(seconds, time.perf_counter() - began, peak / 1024, disk=disk / 1e6)


class KaldiRecipe:
    """A new directory in which the scripts of KALDI_ROOT run, and the working directory's .scp files still hold."""

    def __init__(self, scratch: Path) -> None:
        root, self.directory = Path(os.environ["KALDI_ROOT"]).resolve(), Path(tempfile.mkdtemp(dir=scratch))
        (self.directory / "utils").symlink_to(root / "egs/wsj/s5/utils")
        (steps := self.directory / "steps").mkdir()
        for path in (root / "egs/wsj/s5/steps").iterdir():
            if path.name != "diagnostic":
                (steps / path.name).symlink_to(path)
        (steps / "diagnostic").mkdir()
        for name in ("analyze_alignments.sh", "analyze_lats.sh"):  # we print no such statistics, so they do not count
            (steps / "diagnostic" / name).write_text("#!/bin/sh\n")
            (steps / "diagnostic" / name).chmod(0o755)
        for path in Path().iterdir():
            if not (self.directory / path.name).exists():
                (self.directory / path.name).symlink_to(path.resolve())
        folders = [*root.glob("src/*bin"), root / "tools/openfst/bin", self.directory / "utils", os.environ["PATH"]]
        path_list = os.pathsep.join(map(str, folders))
        self._environment = os.environ | {"PATH": path_list, "LC_ALL": "C", "OPENBLAS_NUM_THREADS": "1"}

    def start(self, command: Sequence[object], own_session: bool = False) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            list(map(str, command)),
            cwd=self.directory,
            env=self._environment,
            stdout=subprocess.DEVNULL,
            start_new_session=own_session,
        )

    def run(self, *command: object) -> float:
        """Returns its CPU seconds."""
        return cpu_at_exit(self.start(command), wait=True) or 0.0
