"""Gives a diagonal model full covariances, by maximum likelihood with off-diagonal smoothing."""

from dataclasses import dataclass
from pathlib import Path

from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.complexity.mixtures import estimate_full
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import WorkOptions
from kaldi_discrim.training.reestimation import frames_by_pdf, ml_reestimation, open_corpus


@dataclass(frozen=True, kw_only=True)
class FullOptions(Options):
    off_diagonal_tau: float = option(
        200.0, "shrink each Gaussian's off-diagonal covariances by frames / (frames + this)", at_least=0
    )
    ml_iters: int = option(1, "iterations of ML estimation", at_least=1)
    running: WorkOptions = nested(WorkOptions(), "running")


def make_full(inputs: Inputs, directory: Path, options: FullOptions, console: Console) -> None:
    corpus, shared = open_corpus(inputs, options.running, cache=options.running.cache and options.ml_iters > 1)
    with ml_reestimation("full-covariance", corpus, shared, options, directory, console) as reestimation:
        gmms = corpus.model.gmms
        for _ in range(options.ml_iters):
            stats = reestimation.gather(gmms, full_dim=gmms.dim)
            reestimation.console.say(f"Log-likelihood was {reestimation.log_likelihood(stats):.4f} per frame")
            gmms, scarce = estimate_full(gmms, stats.statistics["ml"][0], options.off_diagonal_tau)
        if scarce:
            reestimation.console.warn(
                f"{scarce:,} of {gmms.num_gaussians:,} Gaussians have too few frames, and stay diagonal"
            )
        reestimation.finish(gmms, frames_by_pdf(gmms, stats))
