"""Runs a search over every utterance of a data directory, on threads or through --cmd, into one archive per job.

Jobs write to a folder of their own, where a rerun after a kill finds those that finished. Their files move to the
output directory only when all are there, so an earlier result stays whole until then.
"""

import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO, ClassVar, Protocol

from isal import igzip

from kaldi_discrim.cache.fingerprint import checksum
from kaldi_discrim.dirs import stamp
from kaldi_discrim.dirs.job_files import job_files
from kaldi_discrim.dirs.output import Output
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.io.files import naming, read_bytes, write_bytes, writing
from kaldi_discrim.io.reader import encode
from kaldi_discrim.io.records import save_record
from kaldi_discrim.options import option
from kaldi_discrim.runtime.cluster import Cluster
from kaldi_discrim.runtime.console import Advance
from kaldi_discrim.runtime.options import JobOptions
from kaldi_discrim.runtime.skipped import check_skipped
from kaldi_discrim.runtime.threads import Pool

_UNFINISHED = ".unfinished"
_KEYS_SHOWN = 5
_UNITS = {"utterance": "utt", "speaker": "spk"}  # on a progress bar


@dataclass(frozen=True, kw_only=True)
class SplitOptions(JobOptions):
    nj: int = option(4, "the number of archives to write, and of jobs with --cmd; at most one per speaker", at_least=1)
    max_skipped: float = option(
        1.0,
        "fail if a larger share of the utterances gives no result; by default only if all do",
        at_least=0,
        at_most=1,
    )


@dataclass(frozen=True)
class Outcome:
    """What a task made of one utterance, or of one speaker."""

    entries: Mapping[str, bytes]  # by file
    frames: int
    log_likelihood: float  # acoustic, along the best path
    remarks: Sequence[str] = ()  # each is said once, of all the utterances that have it
    retried: bool = False


class Task(Protocol):
    """A dataclass of strings and options, so that it can go to the jobs of a cluster."""

    unit: ClassVar[str]  # what its jobs are lists of: "utterance" or "speaker"

    @property
    def files(self) -> Sequence[str]:
        """Those that it writes. A name with {} for the job's number is split by job; the others are joined."""

    def open(self) -> Callable[[str], Outcome]:
        """Threads share the result. It takes an id from a job's list, and may raise BadUtterance."""


@dataclass
class Tally:
    utterances: int = 0  # or speakers
    frames: int = 0
    log_likelihood: float = 0
    retried: int = 0
    skipped: dict[str, str] = field(default_factory=dict)  # the reason, by utterance
    remarks: dict[str, list[str]] = field(default_factory=dict)  # the utterances, by remark

    def add(self, other: "Tally") -> None:
        self.utterances += other.utterances
        self.frames += other.frames
        self.log_likelihood += other.log_likelihood
        self.retried += other.retried
        self.skipped |= other.skipped
        for remark, keys in other.remarks.items():
            self.remarks.setdefault(remark, []).extend(keys)

    def __str__(self) -> str:
        per_frame = self.log_likelihood / self.frames
        return f"{self.utterances:,} utterances, with a log-likelihood of {per_frame:.4f} per frame"


@dataclass(frozen=True)
class Plan:
    """What the jobs of a cluster are to do: the Nth takes the Nth of `jobs`."""

    task: Task
    jobs: list[tuple[int, list[str]]]  # the number and the utterances of each
    folder: str
    num_threads: int


def run_task(
    task: Task, jobs: list[list[str]], sources: object, out: Output, options: SplitOptions, label: str, inputs: str
) -> Tally:
    """`sources` has all that the result depends on, as JSON; or is None if that cannot be known. `inputs` name them."""
    key = checksum([stamp.VERSION, jobs, sources or os.urandom(16).hex()])
    if summary := stamp.read_stamp(out.directory, key):
        out.console.say(f"{out.directory} is up to date.")
        _report(tally := Tally(**summary), task.unit, out, options, inputs)
        return tally

    _check_other_archives(task.files, len(jobs), out)
    with _unfinished(out.directory, key) as folder:
        remaining = [(job, keys) for job, keys in enumerate(jobs, 1) if _read_tally(folder, job) is None]
        if len(remaining) < len(jobs):
            out.console.say(f"Continuing after {len(jobs) - len(remaining)} of {len(jobs)} jobs.")
        with out.console.progress(label, sum(len(keys) for _, keys in remaining), _UNITS[task.unit]) as advance:
            if remaining and (cluster := Cluster.of(options.cmd, options.num_threads, out.directory)):
                with cluster.workspace() as workspace:
                    save_record(workspace / "plan", Plan(task, remaining, str(folder), cluster.threads_per_job))
                    cluster.run("search", workspace, len(remaining), out.command)
            elif remaining:
                run_jobs(task, remaining, folder, options.num_threads, advance)
        tally = Tally()
        for job in range(1, len(jobs) + 1):
            if (part := _read_tally(folder, job)) is None:
                raise DiscrimError(f"{folder}: the results of job {job} were removed or damaged during the run")
            tally.add(part)
        _report(tally, task.unit, out, options, inputs)
        stamp.write_stamp(out, key, _publish(task.files, len(jobs), folder, out), asdict(tally))
    return tally


def run_jobs(
    task: Task, jobs: Sequence[tuple[int, list[str]]], folder: Path, num_threads: int | None, advance: Advance
) -> None:
    """Each job's files have its number before their names, and its tally comes last."""
    search = task.open()

    def attempt(key: str) -> Outcome | BadUtterance:
        try:
            return search(key)
        except BadUtterance as reason:
            return reason

    with Pool(num_threads) as pool:
        outcomes = pool.map(attempt, (key for _, keys in jobs for key in keys), queued=4 * pool.size)
        for job, keys in jobs:
            tally = Tally()
            with ExitStack() as stack:
                files = {name: stack.enter_context(_archive(_part(folder, job, name))) for name in task.files}
                for key, outcome in zip(keys, outcomes, strict=False):
                    if isinstance(outcome, BadUtterance):
                        tally.skipped[key] = str(outcome)
                    else:
                        for name, entry in outcome.entries.items():
                            files[name].write(entry)
                        remarks = {remark: [key] for remark in outcome.remarks}
                        tally.add(Tally(1, outcome.frames, outcome.log_likelihood, int(outcome.retried), {}, remarks))
                    advance(1)
            write_bytes(folder / f"{job}.json", json.dumps(asdict(tally)).encode())


def _part(folder: Path, job: int, name: str) -> Path:
    return folder / f"{job}.{name.format(job)}"


@contextmanager
def _archive(path: Path) -> Iterator[IO[bytes]]:
    with writing(path) as file:
        if path.suffix == ".gz":
            with igzip.IGzipFile("", "wb", fileobj=file, mtime=0) as zipped:
                yield zipped  # type: ignore[misc]
        else:
            yield file


def _read_tally(folder: Path, job: int) -> Tally | None:
    with suppress(DiscrimError, ValueError, TypeError):
        return Tally(**json.loads(read_bytes(folder / f"{job}.json")))
    return None


@contextmanager
def _unfinished(directory: Path, key: str) -> Iterator[Path]:
    """The jobs' folder. It outlasts a failure, but is of use only to the same run."""
    root = directory / _UNFINISHED
    with naming(root):
        for other in {*root.glob("*")} - {root / key}:
            shutil.rmtree(other, ignore_errors=True)
        (root / key).mkdir(parents=True, exist_ok=True)
    yield root / key
    shutil.rmtree(root, ignore_errors=True)


def _check_other_archives(files: Sequence[str], num_jobs: int, out: Output) -> None:
    """A directory has one num_jobs, so a change to it would hide some of the archives that stay."""
    replaced = {*stamp.earlier_files(out), *(name.format(1) for name in files)}
    for pattern in ("ali.{}.gz", "lat.{}.gz"):
        first = out.directory / pattern.format(1)
        if first.exists() and first.name not in replaced:
            count = len(job_files(out.directory, pattern))
            if count != num_jobs:
                raise DiscrimError(
                    f"{out.directory} has {pattern.format('*')} from another command, in {count} jobs. "
                    f"Write to another directory, or give --nj {count}"
                )


def _publish(files: Sequence[str], num_jobs: int, folder: Path, out: Output) -> list[str]:
    """Returns the names of the files that it wrote."""
    parts: dict[str, list[Path]] = {}
    for name in files:
        for job in range(1, num_jobs + 1):
            parts.setdefault(name.format(job), []).append(_part(folder, job, name))
        out.remove_numbered(name, above=num_jobs)
    for name in sorted(stamp.earlier_files(out) - {*parts, "num_jobs"}):
        out.remove(name)
    for name, paths in parts.items():
        out.join(paths, name)
    out.write("num_jobs", f"{num_jobs}\n".encode())
    return [*parts, "num_jobs"]


def _report(tally: Tally, unit: str, out: Output, options: SplitOptions, inputs: str) -> None:
    """Names the utterances that had trouble, and fails if too many have no result."""
    remarked = [(key, remark) for remark, keys in tally.remarks.items() for key in keys]
    listing = out.directory / "log" / "warnings.txt"
    write_bytes(listing, encode("".join(f"{key} {text}\n" for key, text in (*tally.skipped.items(), *remarked))))
    check_skipped(tally.skipped, tally.utterances, options.max_skipped, out.console, inputs, listing)
    for remark, keys in tally.remarks.items():
        more = f" and {len(keys) - _KEYS_SHOWN} more, listed in {listing}" if len(keys) > _KEYS_SHOWN else ""
        out.console.warn(f"{len(keys)} of {tally.utterances} {unit}s {remark}: {', '.join(keys[:_KEYS_SHOWN])}{more}")
