"""What select, hlda and full-covariance share: passes over a corpus, and the directory that they write."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.cache import fingerprint
from kaldi_discrim.cache.corpus import Corpus, Inputs
from kaldi_discrim.criteria.interface import Needs
from kaldi_discrim.dirs.model import LDA_FILES, MODEL, OCCUPANCIES, write_final_model, write_lda
from kaldi_discrim.dirs.output import Output
from kaldi_discrim.dirs.result import publishing
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.stages import Lda
from kaldi_discrim.io.files import require_file
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import LocalOptions
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.accumulate import PassStatistics, Request
from kaldi_discrim.stats.interface import JobRunner
from kaldi_discrim.stats.local import LocalRunner
from kaldi_discrim.stats.session import compile_and_announce, open_runner
from kaldi_discrim.training.output import (
    claim_afresh,
    copy_adaptation_models,
    copy_job_files,
    copy_settings,
    copy_transforms,
)
from kaldi_discrim.training.settings import TrainOptions


@dataclass(frozen=True, kw_only=True)
class ModelSelectionOptions(Options):
    rho: float = option(1.0, "bic: the weight of the penalty on the number of parameters", at_least=0)
    c: float = option(
        2.0, "mpe-gfunc: the smoothing constant C, which weights paths that are less accurate than average", at_least=1
    )
    acwt: float = option(0.1, "mpe-gfunc: the acoustic scale", above=0)


class MlReestimation:
    def __init__(self, corpus: Corpus, options: TrainOptions, runner: JobRunner, pool: Pool, out: Output) -> None:
        self.corpus, self.console, self.pool = corpus, out.console, pool
        self._options, self._runner, self._out = options, runner, out
        self._passes = 0

    def gather(self, gmms: Gmms, *others: str, full_dim: int | None = None, lda: Lda | None = None) -> PassStatistics:
        """Gathers the statistics of ML and of the criteria `others`. With `lda`, it uses no cache and no --cmd."""
        corpus, runner = self.corpus, self._runner
        if lda:
            runner = LocalRunner(corpus.with_lda(lda), self._options.needs, None, self.pool, range(len(corpus.jobs)))
        request = Request(["ml", *others], f"acc.{self._passes}", full_dim=full_dim)
        model = replace(corpus.model, gmms=gmms)
        self._passes += 1
        with self.console.progress(f"Pass {self._passes}", corpus.num_utterances) as advance:
            return runner.accumulate(model, self._options, request, advance)

    def log_likelihood(self, stats: PassStatistics) -> float:
        """Returns the log-likelihood per frame."""
        return stats.objective / self._options.acwt / stats.size

    def finish(self, gmms: Gmms, frames_by_pdf: Floats, lda: Lda | None = None) -> None:
        """Writes the new model. The alignments are copied too, since they still hold."""
        corpus = self.corpus
        with publishing(self._out) as out:
            copy_settings(out, corpus, but=LDA_FILES if lda else ())
            copy_transforms(out, corpus)
            copy_adaptation_models(out, corpus, paired=np.array_equal(gmms.offsets, corpus.model.gmms.offsets))
            copy_job_files(out, corpus.alignment_files, "ali.[0-9]*.gz")
            if lda:
                write_lda(out, lda)
            write_final_model(out, replace(corpus.model, gmms=gmms), frames_by_pdf)
        self.console.say(f"Wrote {out.directory / MODEL}, with {gmms.num_gaussians:,} Gaussians.")


def frames_by_pdf(gmms: Gmms, stats: PassStatistics) -> Floats:
    return np.add.reduceat(stats.statistics["ml"][0].count, gmms.offsets[:-1])


def open_corpus(inputs: Inputs, running: LocalOptions, **changes: Any) -> tuple[Corpus, TrainOptions]:
    """Returns the corpus, and the options of the passes over it."""
    shared = TrainOptions(**running.by_keyword() | changes).with_ml()
    corpus = Corpus(inputs, shared)
    require_file(corpus.model_dir.tree_path)
    if not corpus.model.gmms.is_diagonal:
        raise DiscrimError(f"{corpus.model_path} does not have diagonal covariances, and this starts from those")
    return corpus, shared


@contextmanager
def ml_reestimation(
    name: str, corpus: Corpus, shared: TrainOptions, options: Options, directory: Path, console: Console, *replaces: str
) -> Iterator[MlReestimation]:
    """Claims the directory and compiles the corpus. `replaces` names the feature files that will change."""
    corpus.check(console, reads_words=Needs.TRANSCRIPTS in shared.needs)
    with (
        claim_afresh(name, directory, corpus, options, console, (OCCUPANCIES, *replaces)) as out,
        Pool(shared.num_threads) as pool,
        open_runner(corpus, shared.needs, shared, fingerprint.of_corpus(corpus), pool, directory) as runner,
    ):
        compile_and_announce(corpus, runner, shared.max_skipped, out.console, directory, advise_on_size=False)
        yield MlReestimation(corpus, shared, runner, pool, out)
