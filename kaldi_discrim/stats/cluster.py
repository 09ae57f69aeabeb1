"""Compiles and accumulates with one job per lattice file, through --cmd."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from kaldi_discrim.cache.corpus import Corpus, Inputs, LatticeOptions
from kaldi_discrim.cache.files import Cache, Contents
from kaldi_discrim.criteria.interface import Needs
from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.features.fmpe import Fmpe, FmpeGradient, Ubm
from kaldi_discrim.formats.model import load_model, save_model
from kaldi_discrim.io.records import load_record, save_record
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.runtime.cluster import Cluster, leave_result
from kaldi_discrim.runtime.console import Advance
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.accumulate import Costs, PassStatistics, Request
from kaldi_discrim.stats.local import LocalRunner


@dataclass(frozen=True)
class StatisticsJobs:
    """What every job of a pass is to do. With no `request`, it is to compile."""

    inputs: dict[str, str]
    lattice_options: LatticeOptions
    needs: int
    cache: str | None
    num_threads: int
    objective_options: ObjectiveOptions | None = None
    request: Request | None = None


_CLASSES = (
    *(StatisticsJobs, LatticeOptions, ObjectiveOptions, Request, Fmpe, Ubm),
    *(Contents, PassStatistics, Costs, Statistics, FmpeGradient),
)


def run_job(directory: Path, job: int) -> None:
    """What each job runs. `job` counts from 1."""
    plan: StatisticsJobs = load_record(directory / "plan", _CLASSES)
    corpus = Corpus(Inputs(**{name: Path(path) for name, path in plan.inputs.items()}), plan.lattice_options)
    with Pool(plan.num_threads) as pool:
        runner = LocalRunner(
            corpus, Needs(plan.needs), Cache(Path(plan.cache)) if plan.cache else None, pool, [job - 1]
        )
        if plan.request is None or plan.objective_options is None:
            leave_result(directory, job, runner.compile(lambda _: None)[0])
        else:
            model = load_model(directory / "model")
            leave_result(directory, job, runner.accumulate(model, plan.objective_options, plan.request, lambda _: None))


class ClusterRunner:
    """The `JobRunner` that starts the jobs and sums their results."""

    def __init__(self, corpus: Corpus, needs: Needs, cache: Cache | None, cluster: Cluster) -> None:
        self._corpus, self._cluster = corpus, cluster
        inputs = {name: str(path) for name, path in asdict(corpus.inputs).items() if path}
        directory = str(cache.directory) if cache else None
        self._plan = StatisticsJobs(
            inputs, LatticeOptions.sharing(corpus.options), needs.value, directory, cluster.threads_per_job
        )

    def compile(self, advance: Advance) -> list[Contents]:
        found = [load_record(path, _CLASSES) for path in self._run(self._plan, "compile", None)]
        advance(self._corpus.num_utterances)
        return found

    def accumulate(self, model: Model, options: ObjectiveOptions, request: Request, advance: Advance) -> PassStatistics:
        plan = replace(self._plan, objective_options=ObjectiveOptions.sharing(options), request=request)
        stats = PassStatistics.zeros(model, request)
        for path in self._run(plan, request.name, model):
            stats.add(load_record(path, _CLASSES))
        advance(self._corpus.num_utterances)
        return stats

    def _run(self, plan: StatisticsJobs, log_name: str, model: Model | None) -> Iterator[Path]:
        """Each job's result, which lasts until the last has been taken."""
        with self._cluster.workspace() as directory:
            save_record(directory / "plan", plan)
            if model:
                save_model(directory / "model", model)
            yield from self._cluster.run("stats", directory, len(self._corpus.jobs), log_name)
