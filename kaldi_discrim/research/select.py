"""Chooses the number of Gaussians in each state, in rounds with ML re-estimation between."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, ints
from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.complexity.evidence import Bic, Laplace, growth_statistics
from kaldi_discrim.complexity.mixtures import FRAMES_PER_GAUSSIAN, choose_merges, estimate, share_out, split
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import nested, option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import WorkOptions
from kaldi_discrim.stats.accumulate import PassStatistics
from kaldi_discrim.training.reestimation import (
    MlReestimation,
    ModelSelectionOptions,
    frames_by_pdf,
    ml_reestimation,
    open_corpus,
)


@dataclass(frozen=True, kw_only=True)
class SizeOptions(ModelSelectionOptions):
    method: str = option(
        "mpe-gfunc",
        "how to choose: the same number in every state (fixed), by each state's frame count (varmix), or by merging "
        "Gaussians while BIC (bic) or an estimate of the MPE objective on unseen data (mpe-gfunc) improves",
        choices=("fixed", "varmix", "bic", "mpe-gfunc"),
    )
    num_gauss: int | None = option(
        None, "fixed, varmix: the total number of Gaussians; by default as many as the model has", at_least=1
    )
    power: float = option(
        0.2,
        "varmix, --mix-up: share out Gaussians in proportion to this power of each state's frame count",
        at_least=0,
        at_most=1,
    )
    mix_up: int | None = option(None, "first grow the model to this many Gaussians", at_least=1)
    num_rounds: int = option(4, "rounds of merging or splitting", at_least=1)
    max_merges: int = option(2, "bic, mpe-gfunc: the most Gaussians that a state loses in a round", at_least=1)
    ml_iters: int = option(2, "iterations of ML re-estimation after each round", at_least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_gauss and self.method not in ("fixed", "varmix"):
            raise DiscrimError(
                f"--method {self.method} finds the size itself. To start from a larger one, give --mix-up"
            )


@dataclass(frozen=True, kw_only=True)
class SelectOptions(SizeOptions):
    running: WorkOptions = nested(WorkOptions(), "running")


def select(inputs: Inputs, directory: Path, options: SelectOptions, console: Console) -> None:
    if options.method == "mpe-gfunc" and inputs.denlats is None:
        raise DiscrimError("--method mpe-gfunc needs <denlat-dir>")
    inputs = inputs if options.method == "mpe-gfunc" else replace(inputs, denlats=None)
    corpus, shared = open_corpus(inputs, options.running, acwt=options.acwt)
    with ml_reestimation("select", corpus, shared, options, directory, console) as reestimation:
        selection = _Selection(reestimation, options)
        if options.mix_up:
            selection.resize(np.maximum(selection.shares(options.mix_up, options.power), selection.sizes))
        if options.method in ("fixed", "varmix"):
            total = options.num_gauss or selection.gmms.num_gaussians
            selection.resize(selection.shares(total, options.power if options.method == "varmix" else 0))
        else:
            selection.prune()
        reestimation.finish(selection.gmms, selection.frames)


class _Selection:
    def __init__(self, reestimation: MlReestimation, options: SizeOptions) -> None:
        self._reestimation, self._options, self.gmms = reestimation, options, reestimation.corpus.model.gmms
        self._likelihood = 0.0
        self.frames = frames_by_pdf(self.gmms, self._gather())

    @property
    def sizes(self) -> Ints:
        return np.diff(self.gmms.offsets)

    def shares(self, total: int, power: float) -> Ints:
        sizes = share_out(total, self.frames, power)
        if sizes.sum() != total:
            self._reestimation.console.warn(
                f"there will be {sizes.sum():,} Gaussians and not {total:,}, since a state has at least one, and at "
                f"most one for every {FRAMES_PER_GAUSSIAN} of its frames"
            )
        return sizes

    def resize(self, wanted: Ints) -> None:
        """Merges and splits Gaussians, in equal steps over the rounds, until each pdf has the `wanted` number."""
        rng, likelihood = np.random.default_rng(0), Bic(0, 1)
        for number, sizes in enumerate(np.linspace(self.sizes, wanted, self._options.num_rounds + 1)[1:].round(), 1):
            if np.any(self.sizes > sizes):
                sums = _ml(self._gather())
                merges = choose_merges(self.gmms, sums, likelihood, ints(self.sizes - sizes), forced=True)
                self.gmms = estimate(self.gmms, sums, merges)
            self.gmms = split(self.gmms, ints(sizes), rng)
            self._reestimate(f"Resizing, round {number}")

    def prune(self) -> None:
        options = self._options
        most = np.full(self.gmms.num_pdfs, options.max_merges, np.int32)
        for number in range(1, options.num_rounds + 1):
            if options.method == "bic":
                stats = self._gather()
                merges = choose_merges(self.gmms, _ml(stats), Bic(options.rho, stats.size), most)
            else:
                stats = self._gather("mpe")
                growth = growth_statistics(*stats.statistics["mpe"], options.c)
                merges = choose_merges(self.gmms, growth.gaussians, Laplace(), most)
            self.gmms = estimate(self.gmms, _ml(stats), merges)
            self._reestimate(f"Merging by {options.method}, round {number}")

    def _reestimate(self, label: str) -> None:
        for _ in range(self._options.ml_iters):
            self.gmms = estimate(self.gmms, _ml(self._gather()))
        size = f"{self.gmms.num_gaussians:,} Gaussians"
        self._reestimation.console.say(
            f"{label}: {size}; the last pass had log-likelihood {self._likelihood:.4f} per frame"
        )

    def _gather(self, *others: str) -> PassStatistics:
        stats = self._reestimation.gather(self.gmms, *others)
        self._likelihood = self._reestimation.log_likelihood(stats)
        return stats


def _ml(stats: PassStatistics) -> Floats:
    return stats.statistics["ml"][0].gaussians
