"""Runs a pass on threads or through --cmd.

Jobs write to a scratch folder, where a rerun after a kill finds those that finished. When all are there, their files
become part of a `Result`, which holds the directory's lock and publishes them.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO

from isal import igzip

from kaldi_discrim.dirs.checksums import resume_key
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.job_files import ALIGNMENTS, LATTICES, job_files
from kaldi_discrim.dirs.result import VERSION, Result
from kaldi_discrim.dirs.splits import split
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.io.files import write_bytes, writing
from kaldi_discrim.io.reader import encode
from kaldi_discrim.io.records import load_record, save_record
from kaldi_discrim.options import option
from kaldi_discrim.passes.interface import ItemResult, Pass, PassTotals
from kaldi_discrim.runtime.cluster import Cluster
from kaldi_discrim.runtime.console import Advance
from kaldi_discrim.runtime.options import JobOptions
from kaldi_discrim.runtime.skipped import check_skipped
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.runtime.workers import pool_for

Jobs = list[list[str]]  # the utterances of each job

_KEYS_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class SplitOptions(JobOptions):
    nj: int = option(4, "the number of archives to write, and of jobs with --cmd; at most one per speaker", at_least=1)
    max_skipped: float = option(
        1.0,
        "fail if a larger share of the utterances gives no result; by default only if all do",
        at_least=0,
        at_most=1,
    )


def plan_jobs(data: DataDirectory, num_jobs: int, out: Result, files: Sequence[str]) -> Jobs:
    """Splits the data. Raises if the new num_jobs would hide some archives that another command left in `out`."""
    jobs = split(data, num_jobs)
    for pattern in {ALIGNMENTS, LATTICES}.difference(files):
        if (out.directory / pattern.format(1)).exists() and not out.replaces(pattern.format(1)):
            count = len(job_files(out.directory, pattern))
            if count != len(jobs):
                raise DiscrimError(
                    f"{out.directory} has {pattern.format('*')} from another command, in {count} jobs. "
                    f"Write to another directory, or give --nj {count}"
                )
    return jobs


def run_pass(task: Pass, jobs: Jobs, out: Result, options: SplitOptions) -> PassTotals:
    """Adds a pass's files to `out`, unless the earlier result has them from the same inputs. Returns its totals."""
    if task.files:
        key = resume_key(VERSION, task, jobs)
        totals = PassTotals(**out.once(key, lambda: asdict(_run(task, jobs, out.scratch(key), out, options))))
    elif options.cmd:
        totals = _run(task, jobs, out.scratch(resume_key(VERSION, task, jobs)), out, options)
    else:
        totals = _gather(task, jobs, out, options)
    report(totals, task.inputs, out, options, task.unit)
    return totals


def _gather(task: Pass, jobs: Jobs, out: Result, options: SplitOptions) -> PassTotals:
    """Sums statistics on threads, and saves none: they are gathered again sooner than they would be written."""
    totals, local = PassTotals(), PassJobs(task, list(enumerate(jobs, 1)), out.directory, options.num_threads)
    with out.console.progress(task.label, sum(map(len, jobs))) as advance:
        for _, of_job in local.each(advance):
            totals.add(of_job)
    return totals


def _run(task: Pass, jobs: Jobs, folder: Path, out: Result, options: SplitOptions) -> PassTotals:
    remaining = [(job, keys) for job, keys in enumerate(jobs, 1) if _read_totals(folder, job) is None]
    if len(remaining) < len(jobs):
        out.console.say(f"Continuing after {len(jobs) - len(remaining)} of {len(jobs)} jobs.")
    with out.console.progress(task.label, sum(len(keys) for _, keys in remaining)) as advance:
        if remaining and (cluster := Cluster.of(options.cmd, options.num_threads, out.directory)):
            with cluster.workspace() as workspace:
                plan = PassJobs(task, remaining, folder, cluster.threads_per_job)
                cluster.run(plan, workspace, len(remaining), out.command)
        elif remaining:
            PassJobs(task, remaining, folder, options.num_threads).run(advance)

    totals = PassTotals()
    for job in range(1, len(jobs) + 1):
        if (of_job := _read_totals(folder, job)) is None:
            raise DiscrimError(f"{folder}: the results of job {job} were removed or damaged during the run")
        totals.add(of_job)
    _collect_files(task.files, len(jobs), folder, out)
    return totals


@dataclass(frozen=True)
class PassJobs:
    """Some jobs of a pass. Each writes its files to `folder`, and then its totals, which mark it as finished."""

    task: Pass
    jobs: list[tuple[int, list[str]]]  # the number and the utterances of each
    folder: Path
    num_threads: int | None

    def run_job(self, directory: Path, job: int) -> None:
        PassJobs(self.task, [self.jobs[job - 1]], self.folder, self.num_threads).run(lambda _: None)

    def run(self, advance: Advance) -> None:
        for job, totals in self.each(advance):
            save_record(self.folder / f"{job}.totals", totals)

    def each(self, advance: Advance) -> Iterator[tuple[int, PassTotals]]:
        """Yields each job's number and totals, once its files are written."""
        work, items = self.task.open(), {job: self.task.items(keys) for job, keys in self.jobs}

        def attempt(item: list[str]) -> ItemResult:
            try:
                totals, entries = work(*item)
            except BadUtterance as reason:
                return PassTotals(skipped=dict.fromkeys(item, str(reason))), {}
            return totals, {name: _as_stored(name, entry) for name, entry in entries.items()}

        every = [item for of_job in items.values() for item in of_job]
        with pool_for(len(every), self.num_threads) if self.task.suits_workers else Pool(self.num_threads) as pool:
            results = pool.map(attempt, every, queued=4)
            for job, of_job in items.items():
                totals = PassTotals()
                with ExitStack() as stack:
                    paths = {name: _job_file(self.folder, job, name) for name in self.task.files}
                    files = {name: stack.enter_context(_archive(path)) for name, path in paths.items()}
                    for item, (of_item, entries) in zip(of_job, results, strict=False):
                        for name, entry in entries.items():
                            files[name].write(entry)
                        totals.add(of_item)
                        advance(len(item))
                yield job, totals


def _job_file(folder: Path, job: int, name: str) -> Path:
    return folder / f"{job}.{name.format(job)}"


def _as_stored(name: str, entry: bytes) -> bytes:
    """Each item's entries are a gzip member of their own, so that the threads can zip them."""
    return igzip.compress(entry, 2, mtime=0) if name.endswith(".gz") else entry


@contextmanager
def _archive(path: Path) -> Iterator[IO[bytes]]:
    with writing(path) as file:
        yield file
        if file.tell() == 0:
            file.write(_as_stored(path.name, b""))


def _read_totals(folder: Path, job: int) -> PassTotals | None:
    with suppress(DiscrimError):
        totals: PassTotals = load_record(folder / f"{job}.totals")
        return totals
    return None


def _collect_files(files: Sequence[str], num_jobs: int, folder: Path, out: Result) -> None:
    parts: dict[str, list[Path]] = {}
    for name in files:
        for job in range(1, num_jobs + 1):
            parts.setdefault(name.format(job), []).append(_job_file(folder, job, name))
        if "{}" in name:
            out.remove_numbered(name, above=num_jobs)
    for name, paths in parts.items():
        out.join(paths, name)
    if files:
        out.write("num_jobs", f"{num_jobs}\n".encode())


def report(totals: PassTotals, inputs: str, out: Result, options: SplitOptions, unit: str = "utterance") -> None:
    """Reports the utterances that were skipped or had warnings, and fails if too many were skipped."""
    warned = [(key, warning) for warning, keys in totals.warnings.items() for key in keys]
    listing = out.directory / "log" / "warnings.txt"
    write_bytes(
        listing, encode("".join(f"{key} {text}\n" for key, text in (*totals.skipped.items(), *warned))), durable=False
    )
    check_skipped(totals.skipped, totals.count, options.max_skipped, out.console, inputs, listing)
    for warning, keys in totals.warnings.items():
        more = f" and {len(keys) - _KEYS_SHOWN} more, listed in {listing}" if len(keys) > _KEYS_SHOWN else ""
        shown = ", ".join(keys[:_KEYS_SHOWN])
        out.console.warn(f"{len(keys)} of {totals.count} {unit}s {warning}: {shown}{more}")
