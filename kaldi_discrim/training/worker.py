"""Compiles and accumulates in this process: all the jobs of a corpus, or the one that a cluster gave us."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cached_property, partial
from itertools import chain, groupby
from threading import Lock

from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.criteria.seam import Needs
from kaldi_discrim.io.records import size_of_record
from kaldi_discrim.lattice.batch import Batch
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.training.accumulate import Accumulator, Request, Totals
from kaldi_discrim.training.compile import Compiler, Utterance
from kaldi_discrim.training.console import Advance
from kaldi_discrim.training.corpus import Corpus
from kaldi_discrim.training.forks import can_fork, fork_map
from kaldi_discrim.training.store import Contents, Store
from kaldi_discrim.training.threads import Pool

_Parts = Generator[tuple[int, Contents], None, None]  # one for each batch, with its job


class Worker:
    """With no store, it compiles the lattices again for every pass."""

    def __init__(self, corpus: Corpus, needs: Needs, store: Store | None, pool: Pool, jobs: Sequence[int]) -> None:
        self.corpus, self.needs, self.store, self.pool, self.jobs = corpus, needs, store, pool, jobs
        self._must_check_space, self._lock = 0 in jobs, Lock()  # on a cluster, the first job checks for all

    @cached_property
    def _compiler(self) -> Compiler:
        return Compiler(self.corpus, self.needs)

    def compile(self, advance: Advance) -> list[Contents]:
        """Compiles the jobs that the store lacks, and returns the contents of each."""
        found = self._stored()
        advance(sum(len(contents.keys) for contents in found.values()))
        jobs = [job for job in self.jobs if job not in found]
        forking = min(self.pool.size, len(jobs)) > 1 and can_fork()
        with closing(self._parts_from_forks(jobs) if forking else self._parts(jobs, self.pool)) as parts:
            for job, of_job in groupby(parts, key=lambda part: part[0]):
                found[job] = Contents()
                for _, part in of_job:
                    found[job].add(part)
                    advance(len(part.keys) + len(part.skipped))
                if self.store:
                    self.store.finish(job, found[job])
        return [found[job] for job in self.jobs]

    def _stored(self) -> dict[int, Contents]:
        if not self.store:
            return {}
        with ThreadPoolExecutor(self.pool.size) as threads:  # the pool's would stay, and rule out forking
            verified = threads.map(partial(self.store.contents, verify=True), self.jobs)
            return {job: contents for job, contents in zip(self.jobs, verified, strict=True) if contents}

    def _parts(self, jobs: Sequence[int], pool: Pool) -> _Parts:
        yield from pool.map(self._compile_group, self._groups(jobs), queued=3)  # they take time to read

    def _parts_from_forks(self, jobs: Sequence[int]) -> _Parts:
        """Half of the work holds the GIL, so processes share out the jobs. Batches come back through the store."""

        def compile_job(job: int) -> list[tuple[int, Contents]]:
            fewest = 2 if job == jobs[-1] else 1  # the last one will have idle cores beside it
            with Pool(max(self.pool.size // len(jobs), fewest)) as pool:
                return list(self._parts([job], pool))

        def describe(job: int) -> str:
            return f"that was compiling {self.corpus.jobs[job].path}"

        _ = self._compiler  # made once, for all
        with closing(fork_map(compile_job, jobs, self.pool.size, describe)) as results:
            yield from chain.from_iterable(results)

    def _groups(self, jobs: Sequence[int]) -> Iterator[tuple[int, int, list[Utterance]]]:
        """At least one for each job, so that an empty job is recorded too."""
        for job in jobs:
            groups = self._compiler.read(self.corpus.jobs[job])
            yield job, 0, next(groups, [])
            for number, group in enumerate(groups, 1):
                yield job, number, group

    def _compile_group(self, task: tuple[int, int, list[Utterance]]) -> tuple[int, Contents]:
        job, number, group = task
        compiled = self._compiler.compile(group)
        if (batch := compiled.batch) is None:
            return job, Contents(skipped=compiled.skipped)
        with self._lock:  # no thread writes before the check
            if self.store and self._must_check_space:
                self.store.check_space(size_of_record(batch) / len(group) * self.corpus.num_utterances)
                self._must_check_space = False
        checksums = self.store.save_batch(job, number, batch) if self.store else {}
        frames = batch.lattices.num_frames
        return job, Contents(batch.keys, compiled.skipped, frames, compiled.lattice_frames, checksums)

    def accumulate(self, model: Model, options: ObjectiveOptions, request: Request, advance: Advance) -> Totals:
        return Accumulator(model, self.corpus.lang.phones, options, request).run(self.batches(), self.pool, advance)

    def batches(self) -> Iterator[Callable[[], Batch | None]]:
        """A function for each batch, to be called in whichever thread will use it."""
        if self.store:
            return (partial(Store.load_batch, path) for job in self.jobs for path in self.store.batch_files(job))
        return (partial(self._compile_batch, group) for _, _, group in self._groups(self.jobs))

    def _compile_batch(self, group: list[Utterance]) -> Batch | None:
        return self._compiler.compile(group).batch
