"""Runs one job per lattice file through Kaldi's run.pl, queue.pl or slurm.pl. It has the methods of a Worker.

The driver writes a plan, and the jobs read it. The runners paste their arguments into shell code and replace every
JOB in them, so all that reaches a runner is the name of a script and of a log, and those names are checked.
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import digest, naming, read_bytes, write_bytes
from kaldi_discrim.io.model import load_model, save_model
from kaldi_discrim.io.reader import decode, encode
from kaldi_discrim.io.records import load_record, save_record
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.training.accumulate import Costs, Request, Totals
from kaldi_discrim.training.console import Advance
from kaldi_discrim.training.corpus import Corpus, Inputs
from kaldi_discrim.training.settings import TrainOptions
from kaldi_discrim.training.store import Contents, Store
from kaldi_discrim.training.threads import Pool
from kaldi_discrim.training.worker import Worker

_SAFE_PATH = re.compile(r"[\w./+,:@%-]+")


@dataclass(frozen=True)
class Plan:
    inputs: dict[str, str]
    options: TrainOptions
    store: str | None
    request: Request | None  # None to compile


@dataclass(frozen=True)
class Result:
    """What a job leaves behind. It is the only proof that the job ran."""

    contents: Contents | None = None
    totals: Totals | None = None


_CLASSES = (Plan, TrainOptions, Request, Result, Contents, Totals, Costs, Statistics)


def run_job(directory: Path, job: int) -> None:
    """The jobs' side. `job` counts from 1."""
    plan: Plan = load_record(directory / "plan", _CLASSES)
    corpus = Corpus(Inputs(**{name: Path(path) for name, path in plan.inputs.items()}), plan.options)
    with Pool(plan.options.num_threads or 1) as pool:
        worker = Worker(corpus, plan.options.needs, Store(Path(plan.store)) if plan.store else None, pool, [job - 1])
        if plan.request is None:
            result = Result(contents=worker.compile(lambda _: None)[0])
        else:
            model = load_model(directory / "model")
            result = Result(totals=worker.accumulate(model, plan.options, plan.request, lambda _: None))
    checksum = save_record(directory / f"{job}.result", result)
    write_bytes(directory / f"{job}.done", checksum.encode())


def is_absent_run_pl(cmd: str) -> bool:
    """A recipe's `--cmd run.pl` only asks for this machine. Where there is no Kaldi, threads serve as well."""
    return cmd.split()[:1] == ["run.pl"] and not (shutil.which("run.pl") or shutil.which("utils/run.pl"))


class Cluster:
    def __init__(self, corpus: Corpus, options: TrainOptions, store: Store | None, exp_dir: Path) -> None:
        self._corpus, self._options, self._store, self._exp_dir = corpus, options, store, exp_dir
        try:
            self._command = shlex.split(options.cmd or "")
        except ValueError as error:
            raise DiscrimError(f"--cmd {options.cmd}: {error}") from None
        if self._command and not shutil.which(self._command[0]) and shutil.which(f"utils/{self._command[0]}"):
            self._command[0] = f"utils/{self._command[0]}"
        if not self._command or not shutil.which(self._command[0]):
            raise DiscrimError(f"--cmd {options.cmd}: no such program on the PATH or in utils/")
        if not _SAFE_PATH.fullmatch(str(exp_dir)) or "JOB" in str(exp_dir):
            raise DiscrimError(f"{exp_dir}: Kaldi's runners cannot take a path with spaces, shell characters or JOB")
        if options.num_threads:
            self._command += ["--num-threads", str(options.num_threads)]

    def compile(self, advance: Advance) -> list[Contents]:
        found = [result.contents for result in self._run(self._options, None, None) if result.contents]
        advance(self._corpus.num_utterances)
        return found

    def accumulate(self, model: Model, options: TrainOptions, request: Request, advance: Advance) -> Totals:
        totals = Totals.zeros(model, request)
        for result in self._run(options, request, model):
            assert result.totals is not None
            totals.add(result.totals)
        advance(self._corpus.num_utterances)
        return totals

    def _run(self, options: TrainOptions, request: Request | None, model: Model | None) -> Iterator[Result]:
        count, log = len(self._corpus.jobs), self._exp_dir / "log" / f"{request.name if request else 'compile'}.JOB.log"
        with self._workspace() as directory:
            inputs = {name: str(path) for name, path in asdict(self._corpus.inputs).items() if path}
            store = str(self._store.directory) if self._store else None
            save_record(directory / "plan", Plan(inputs, options, store, request))
            if model:
                save_model(directory / "model", model)
            call = shlex.join([sys.executable, "-m", "kaldi_discrim", "job", str(directory)])
            write_bytes(directory / "run.sh", encode(f'cd {shlex.quote(os.getcwd())} && exec {call} "$1"\n'))
            status = _call([*self._command, f"JOB=1:{count}", str(log), "bash", str(directory / "run.sh"), "JOB"])

            os.listdir(directory)  # makes an NFS client look again
            for job in range(1, count + 1):
                if not (directory / f"{job}.done").exists():
                    raise DiscrimError(_failure(job, Path(str(log).replace("JOB", str(job))), self._command[0], status))
            if status:
                raise DiscrimError(f"{self._command[0]} failed with status {status}; see {log}")
            for job in range(1, count + 1):
                path = directory / f"{job}.result"
                if digest(path).encode() != read_bytes(directory / f"{job}.done"):
                    raise DiscrimError(f"{path}: the results of job {job} were damaged on their way")
                yield load_record(path, _CLASSES)

    @contextmanager
    def _workspace(self) -> Iterator[Path]:
        """A new directory for each pass, so that a job left over from a killed run cannot be mistaken for ours."""
        with naming(self._exp_dir):
            (self._exp_dir / "log").mkdir(exist_ok=True)
            name = Path(tempfile.mkdtemp(prefix=".jobs-", dir=self._exp_dir)).name
        try:
            yield self._exp_dir / name
        finally:
            shutil.rmtree(self._exp_dir / name, ignore_errors=True)


def _call(command: list[str]) -> int:
    """If we are interrupted, the runner and all that it started on this machine are stopped too."""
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
