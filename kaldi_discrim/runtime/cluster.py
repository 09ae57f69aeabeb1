"""Runs jobs through Kaldi's run.pl, queue.pl or slurm.pl.

The driver leaves a plan in a new directory. Each job reads it, and leaves a result there. The runners paste their
arguments into shell code and replace every JOB in them, so all that reaches a runner is the name of a script and of a
log, and those names are plain.
"""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import digest, naming, read_bytes, write_bytes
from kaldi_discrim.io.reader import decode, encode
from kaldi_discrim.io.records import load_record, save_record
from kaldi_discrim.runtime.runner_words import plain_name, split_cmd


class JobPlan(Protocol):
    """A dataclass that `save_record` can write."""

    def run_job(self, directory: Path, job: int) -> object:
        """Does one job, counting from 1, and returns a record. `directory` is the workspace."""


def run_job(directory: Path, job: int) -> None:
    """Runs one job of a plan. It writes the result's checksum last, as the only proof that it finished."""
    plan: JobPlan = load_record(directory / "plan")
    checksum = save_record(directory / f"{job}.result", plan.run_job(directory, job))
    write_bytes(directory / f"{job}.done", checksum.encode())


class Cluster:
    """Starts jobs through a `--cmd`. Their logs and plans go under `exp_dir`."""

    def __init__(self, cmd: str, num_threads: int | None, exp_dir: Path) -> None:
        self.threads_per_job, self._exp_dir = num_threads or 1, exp_dir
        self._command = split_cmd(cmd)
        if self._command and not shutil.which(self._command[0]) and shutil.which(f"utils/{self._command[0]}"):
            self._command[0] = f"utils/{self._command[0]}"
        if not self._command or not shutil.which(self._command[0]):
            raise DiscrimError(f"--cmd {cmd}: no such program on the PATH or in utils/")
        if num_threads:
            self._command += ["--num-threads", str(num_threads)]

    @classmethod
    def of(cls, cmd: str | None, num_threads: int | None, exp_dir: Path) -> "Cluster | None":
        """Returns None, for local threads, if there is no `cmd` or if it is run.pl and that is not installed."""
        if not cmd or (cmd.split()[:1] == ["run.pl"] and not (shutil.which("run.pl") or shutil.which("utils/run.pl"))):
            return None
        return cls(cmd, num_threads, exp_dir)

    @contextmanager
    def workspace(self) -> Iterator[Path]:
        """Makes a temporary directory for one plan, so that jobs left from a killed run cannot write to it."""
        with naming(self._exp_dir):
            (self._exp_dir / "log").mkdir(exist_ok=True)
            name = Path(tempfile.mkdtemp(prefix=".jobs-", dir=self._exp_dir)).name
        try:
            yield self._exp_dir / name
        finally:
            shutil.rmtree(self._exp_dir / name, ignore_errors=True)

    def run(self, plan: JobPlan, directory: Path, count: int, log_name: str) -> list[Path]:
        """Runs `kaldi-discrim job <directory> N` for N from 1 to `count`. Returns the files of their results."""
        save_record(directory / "plan", plan)
        log, jobs = Path("log", f"{log_name}.JOB.log"), range(1, count + 1)
        call = shlex.join([sys.executable, "-m", "kaldi_discrim", "job", "--", str(directory)])
        write_bytes(directory / "run.sh", encode(f'cd {shlex.quote(os.getcwd())} && exec {call} "$1"\n'))
        with plain_name(self._exp_dir) as exp_dir:
            script = exp_dir / directory.name / "run.sh"
            status = _call([*self._command, f"JOB=1:{count}", str(exp_dir / log), "bash", str(script), "JOB"])

        os.listdir(directory)  # makes an NFS client look again
        for job in jobs:
            if not (directory / f"{job}.done").exists():
                its_log = self._exp_dir / str(log).replace("JOB", str(job))
                raise DiscrimError(_failure(job, its_log, self._command[0], status))
        if status:
            raise DiscrimError(f"{self._command[0]} failed with status {status}; see {self._exp_dir / log}")
        results = [directory / f"{job}.result" for job in jobs]
        for job, path in zip(jobs, results, strict=True):
            if digest(path).encode() != read_bytes(directory / f"{job}.done"):
                raise DiscrimError(f"{path}: the results of job {job} were damaged on their way")
        return results


def _call(command: list[str]) -> int:
    """Runs a command and returns its status. An interrupt also stops all that it started on this machine."""
    with naming(command[0]):
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    try:
        return process.wait()
    except BaseException:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
        process.wait()
        raise


def _failure(job: int, log: Path, runner: str, status: int) -> str:
    lines = decode(read_bytes(log)).splitlines() if log.is_file() else []
    causes = [line.removeprefix("error: ") for line in lines if line.startswith("error: ")]
    cause = causes[-1] if causes else f"it left no results, and {runner} ended with status {status}"
    return f"job {job} failed: {cause} (see {log})"
