"""What select, hlda and full-covariance share: passes over a corpus, and the directory that they write."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.cache import fingerprint
from kaldi_discrim.cache.corpus import Corpus, Inputs
from kaldi_discrim.dirs.feature_settings import FeatureSettings
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import read_bytes, require_file, write_bytes
from kaldi_discrim.io.locations import save_to
from kaldi_discrim.io.matrix import write_array
from kaldi_discrim.io.model import save_model
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.accumulate import PassStatistics, Request
from kaldi_discrim.stats.interface import JobRunner
from kaldi_discrim.stats.local import LocalRunner
from kaldi_discrim.stats.session import compile_and_announce, open_runner
from kaldi_discrim.training.experiment import Experiment
from kaldi_discrim.training.settings import TrainOptions


@dataclass(frozen=True, kw_only=True)
class EvidenceOptions(Options):
    rho: float = option(1.0, "bic: the weight of the penalty on the number of parameters", at_least=0)
    c: float = option(
        2.0, "mpe-gfunc: the smoothing constant C, which weights paths that are less accurate than average", at_least=1
    )
    acwt: float = option(0.1, "mpe-gfunc: the acoustic scale", above=0)


class MlReestimation:
    def __init__(
        self,
        corpus: Corpus,
        options: TrainOptions,
        runner: JobRunner,
        pool: Pool,
        console: Console,
        experiment: Experiment,
    ) -> None:
        self.corpus, self.console, self.pool = corpus, console, pool
        self._options, self._runner, self._experiment = options, runner, experiment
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
        corpus, experiment, directory = self.corpus, self._experiment, self._experiment.directory
        experiment.remove("final.mdl")
        experiment.copy_for_decoding(corpus)
        experiment.copy_transforms(corpus)
        for stale in directory.glob("ali.[0-9]*.gz"):
            experiment.remove(stale.name)
        for path in corpus.alignment_files:
            write_bytes(directory / path.name, read_bytes(path))
        arrays = {"final.occs": frames}
        if settings is not None and settings.lda is not None:
            arrays["final.mat"] = settings.lda
            context = f"--left-context={settings.left_context} --right-context={settings.right_context}\n"
            write_bytes(directory / "splice_opts", context.encode())
            experiment.remove("delta_opts")
        for name, array in arrays.items():
            save_to(str(directory.absolute() / name), write_array, array.astype(np.float32), True)
        save_model(directory / "final.mdl", replace(corpus.model, gmms=gmms))
        self.console.say(f"Wrote {directory / 'final.mdl'}, with {gmms.num_gaussians:,} Gaussians.")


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
    name: str, corpus: Corpus, shared: TrainOptions, options: Options, directory: Path, console: Console
) -> Iterator[MlReestimation]:
    experiment = Experiment(directory)
    with (
        experiment.claimed_by(name, corpus, options, console) as console,
        Pool(shared.num_threads) as pool,
        open_runner(corpus, shared.needs, shared, fingerprint.of_corpus(corpus), pool, directory) as runner,
    ):
        compile_and_announce(corpus, runner, shared.max_skipped, console, directory)
        yield MlReestimation(corpus, shared, runner, pool, console, experiment)
