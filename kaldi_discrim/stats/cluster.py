"""Compiles and accumulates with one job per lattice file, through --cmd."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_discrim.cache.corpus import Corpus, Inputs, LatticeOptions
from kaldi_discrim.cache.files import Cache, Contents
from kaldi_discrim.criteria.interface import Needs
from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.formats.model import load_model, save_model
from kaldi_discrim.io.records import load_record
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.runtime.cluster import Cluster
from kaldi_discrim.runtime.console import Advance
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.accumulate import PassStatistics, Request
from kaldi_discrim.stats.local import LocalRunner


@dataclass(frozen=True)
class StatisticsJobs:
    """The plan that each job of a pass receives. With no `request`, the job only compiles its lattices."""

    inputs: Inputs
    lattice_options: LatticeOptions
    needs: int
    cache: Path | None
    num_threads: int
    objective_options: ObjectiveOptions | None = None
    request: Request | None = None

    def run_job(self, directory: Path, job: int) -> Contents | PassStatistics:
        corpus, cache = Corpus(self.inputs, self.lattice_options), Cache(self.cache) if self.cache else None
        with Pool(self.num_threads) as pool:
            runner = LocalRunner(corpus, Needs(self.needs), cache, pool, [job - 1])
            if self.request is None or self.objective_options is None:
                return runner.compile(lambda _: None)[0]
            model = load_model(directory / "model")
            return runner.accumulate(model, self.objective_options, self.request, lambda _: None)


class ClusterRunner:
    """The `JobRunner` that starts the jobs and sums their results."""

    def __init__(self, corpus: Corpus, needs: Needs, cache: Cache | None, cluster: Cluster) -> None:
        self._corpus, self._cluster = corpus, cluster
        directory = cache.directory if cache else None
        self._plan = StatisticsJobs(corpus.inputs, corpus.options, needs.value, directory, cluster.threads_per_job)

    def compile(self, advance: Advance) -> list[Contents]:
        found = [load_record(path) for path in self._run(self._plan, "compile", None)]
        advance(self._corpus.num_utterances)
        return found

    def accumulate(self, model: Model, options: ObjectiveOptions, request: Request, advance: Advance) -> PassStatistics:
        plan = replace(self._plan, objective_options=options, request=request)
        stats = PassStatistics.zeros(model, request)
        for path in self._run(plan, request.name, model):
            stats.add(load_record(path))
        advance(self._corpus.num_utterances)
        return stats

    def _run(self, plan: StatisticsJobs, log_name: str, model: Model | None) -> Iterator[Path]:
        """Runs the jobs and yields their result files, which are deleted when the iteration ends."""
        with self._cluster.workspace() as directory:
            if model:
                save_model(directory / "model", model)
            yield from self._cluster.run(plan, directory, len(self._corpus.jobs), log_name)
