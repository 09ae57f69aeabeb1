"""Times each stage of `--preset kaldi-mpe` on one thread, beside the least that this machine could take for it."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

import numpy as np
from isal import igzip

from kaldi_discrim.cache.compile import Compiler
from kaldi_discrim.cache.corpus import Corpus, Inputs
from kaldi_discrim.criteria.frame_accuracy import mpfe
from kaldi_discrim.criteria.objective import BatchObjective
from kaldi_discrim.features.transforms import project_all
from kaldi_discrim.formats.lattice import read_lattice
from kaldi_discrim.formats.model import save_model
from kaldi_discrim.io.archive import read_entries
from kaldi_discrim.io.files import reading
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.records import save_record, size_of_record
from kaldi_discrim.lattice.fixed_paths import FixedPaths
from kaldi_discrim.model.scorer import MIN_WEIGHT, GmmScorer
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.training.settings import resolve
from kaldi_discrim.update.priors import PRIORS, Sources
from kaldi_discrim.update.reestimate import reestimate

ARITHMETIC, MEMORY, INFLATE = "multiply-adds", "bytes of memory", "bytes inflated"
LIMITED_BY = {
    "unzip": INFLATE,
    "parse": MEMORY,
    "features": ARITHMETIC,
    "align phones": MEMORY,
    "write the cache": MEMORY,
    "score": ARITHMETIC,
    "criterion": MEMORY,
    "accumulate": ARITHMETIC,
    "update": MEMORY,
    "write the model": MEMORY,
}


def _rate(amount: float, work: Callable[[], object]) -> float:
    """Per second, at the best of several tries."""
    times = []
    for _ in range(5):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return amount / min(times)


def machine_rates() -> dict[str, float]:
    square, block = np.ones((1536, 1536), np.float32), np.ones(1 << 26, np.int32)
    return {ARITHMETIC: _rate(len(square) ** 3, lambda: square @ square), MEMORY: _rate(block.nbytes, block.max)}


def measure_rates(gzipped: Path) -> dict[str, float]:
    packed = gzipped.read_bytes()
    return machine_rates() | {INFLATE: _rate(len(igzip.decompress(packed)), lambda: igzip.decompress(packed))}


class Meter:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.work: Counter[str] = Counter()

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        began = time.process_time()
        yield
        self.seconds[stage] += time.process_time() - began


def _run(corpus: Corpus, scratch: Path) -> Meter:
    options, model, meter = resolve("kaldi-mpe", {}), corpus.model, Meter()
    compiler, scorer, gmms = Compiler(corpus, options.needs), GmmScorer(model.gmms), model.gmms
    num_den, sizes = (Statistics.zeros(model), Statistics.zeros(model)), np.diff(gmms.offsets).astype(np.int64)
    for job in corpus.jobs:
        with meter("unzip"), reading(job.path) as reader:
            unzipped = b"".join(iter(lambda: reader.take(len(reader.peek(1 << 20))), b""))
        with meter("parse"):
            for _ in read_entries(Reader(BytesIO(unzipped)), read_lattice):
                pass
        meter.work.update({"unzip": len(unzipped), "parse": 2 * len(unzipped), "align phones": len(unzipped)})

        for group in compiler.read(job):
            with meter("align phones"):  # with the projection, which is timed alone and subtracted
                batch = compiler.compile(group).batch
            if batch is None:
                continue
            assert isinstance(batch.state_paths, FixedPaths)
            with meter("features"):
                raw = [corpus.features.read(key) for key in batch.keys]
            with meter("projection"):
                project_all(raw, batch.state_paths.disputed)
            with meter("write the cache"):
                save_record(scratch / "batch", batch)
            cells = batch.state_paths.cells
            with meter("score"):
                evaluation = scorer.evaluate(batch.features, cells)
            with meter("criterion"):
                scored = evaluation.log_likelihoods, model.transitions, corpus.lang.phones, options
                objective = BatchObjective(batch.lattices, batch.state_paths, *scored)
                posteriors, _ = objective.frame_posteriors(mpfe(objective.scored, options))
            with meter("accumulate"):
                evaluation.accumulate(posteriors.cells, num_den, range(gmms.num_pdfs))

            gaussians = sizes[cells.pdf]
            graph_bytes = size_of_record(batch) - batch.features.nbytes
            meter.work["features"] += len(batch.features) * raw[0][0].matrix.size
            meter.work["align phones"] += graph_bytes
            meter.work["write the cache"] += 2 * size_of_record(batch)
            meter.work["score"] += 2 * gmms.dim * int(gaussians.sum())
            meter.work["criterion"] += 2 * graph_bytes
            meter.work["accumulate"] += (
                2 * gmms.dim * sum(int(gaussians[w >= MIN_WEIGHT].sum()) for w in posteriors.cells)
            )
    meter.seconds["align phones"] -= meter.seconds["projection"]
    meter.seconds["features"] += meter.seconds["projection"]
    with meter("update"):
        update = reestimate(model, *num_den, PRIORS["model"].centre(Sources(model, model, {}, 0)), options)
    with meter("write the model"):
        save_model(scratch / "model", update.model)
    meter.work.update({"update": 4 * num_den[0].gaussians.nbytes, "write the model": 2 * num_den[0].gaussians.nbytes})
    return meter


def stage_rows(inputs: Inputs, scratch: Path) -> Iterator[tuple[str, ...]]:
    corpus = Corpus(inputs, resolve("kaldi-mpe", {}))
    with Pool(1):
        rates, meter = measure_rates(corpus.jobs[0].path), _run(corpus, scratch)
    yield "Stage", "CPU s", "Limit, s", "Work", "Measured peak, per second"
    for stage, unit in LIMITED_BY.items():
        work, rate = meter.work[stage], rates[unit]
        yield (
            stage,
            f"{meter.seconds[stage]:.2f}",
            f"{work / rate:.3f}",
            f"{work / 1e9:.2f} G {unit}",
            f"{rate / 1e9:.3g} G",
        )
