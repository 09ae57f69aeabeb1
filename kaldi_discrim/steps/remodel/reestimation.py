"""What select, hlda and full-covariance share: passes over a corpus, and the directory that they write."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.cache import fingerprint
from kaldi_discrim.cache.corpus import Corpus, Inputs
from kaldi_discrim.criteria.interface import Needs
from kaldi_discrim.dirs.feature_settings import FeatureSettings
from kaldi_discrim.dirs.output import Output
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.matrix import write_array
from kaldi_discrim.formats.model import write_model
from kaldi_discrim.io.files import require_file
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.accumulate import PassStatistics, Request
from kaldi_discrim.stats.interface import JobRunner
from kaldi_discrim.stats.local import LocalRunner
from kaldi_discrim.stats.session import compile_and_announce, open_runner
from kaldi_discrim.training.model_directory import (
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

    def gather(
        self, gmms: Gmms, *others: str, full_dim: int | None = None, settings: FeatureSettings | None = None
    ) -> PassStatistics:
        """The statistics of ML and of `others`. `settings` make other features, in this process and with no cache."""
        corpus, runner = self.corpus, self._runner
        if settings is not None:
            assert settings.lda is not None
            seen = corpus.with_features(settings, len(settings.lda))
            runner = LocalRunner(seen, self._options.needs, None, self.pool, range(len(corpus.jobs)))
        request = Request(["ml", *others], f"acc.{self._passes}", full_dim=full_dim)
        model = replace(corpus.model, gmms=gmms)
        self._passes += 1
        with self.console.progress(f"Pass {self._passes}", corpus.num_utterances) as advance:
            return runner.accumulate(model, self._options, request, advance)

    def log_likelihood(self, stats: PassStatistics) -> float:
        """Per frame."""
        return stats.objective / self._options.acwt / stats.size

    def finish(self, gmms: Gmms, frames: Floats, settings: FeatureSettings | None = None) -> None:
        """`frames` is by pdf. The alignments are copied too, since they still hold."""
        corpus, out = self.corpus, self._out
        out.remove("final.mdl")
        copy_settings(out, corpus)
        copy_transforms(out, corpus)
        resized = not np.array_equal(gmms.offsets, corpus.model.gmms.offsets)
        copy_adaptation_models(out, None if settings else corpus, resized=resized)
        copy_job_files(out, corpus.alignment_files, "ali.[0-9]*.gz")
        out.save("final.occs", write_array, frames.astype(np.float32))
        if settings is not None and settings.lda is not None:
            out.save("final.mat", write_array, settings.lda.astype(np.float32))
            context = f"--left-context={settings.left_context} --right-context={settings.right_context}\n"
            out.write("splice_opts", context.encode())
            out.remove("delta_opts")
        out.save("final.mdl", write_model, replace(corpus.model, gmms=gmms))
        self.console.say(f"Wrote {out.directory / 'final.mdl'}, with {gmms.num_gaussians:,} Gaussians.")


def frames_by_pdf(gmms: Gmms, stats: PassStatistics) -> Floats:
    return np.add.reduceat(stats.statistics["ml"][0].count, gmms.offsets[:-1])


def open_corpus(inputs: Inputs, options: Options) -> tuple[Corpus, TrainOptions]:
    shared = TrainOptions.sharing(options).with_ml()
    corpus = Corpus(inputs, shared)
    require_file(inputs.ali / "tree")
    if not corpus.model.gmms.is_diagonal:
        raise DiscrimError(f"{corpus.model_path} does not have diagonal covariances, and this starts from those")
    return corpus, shared


@contextmanager
def ml_reestimation(
    name: str, corpus: Corpus, shared: TrainOptions, options: Options, directory: Path, console: Console, *replaces: str
) -> Iterator[MlReestimation]:
    """`replaces` are the feature settings that the command will change."""
    corpus.check(console, reads_words=Needs.TRANSCRIPTS in shared.needs)
    with (
        claim_afresh(name, directory, corpus, options, console, ("final.occs", *replaces)) as out,
        Pool(shared.num_threads) as pool,
        open_runner(corpus, shared.needs, shared, fingerprint.of_corpus(corpus), pool, directory) as runner,
    ):
        compile_and_announce(corpus, runner, shared.max_skipped, out.console, directory)
        yield MlReestimation(corpus, shared, runner, pool, out)
