"""Gathers the statistics of maximum-likelihood training from alignments, as gmm-acc-stats-ali does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.passes.aligned_frames import AlignedBatch, AlignedFrames, StatisticsPass
from kaldi_discrim.passes.interface import ItemResult, PassTotals


@dataclass(frozen=True)
class MlPass(StatisticsPass):
    """Sums "gaussians" and "transitions" statistics, as in `Statistics`."""

    gmms: Gmms  # in place of the model's own, so that an iteration need not write its result
    summed: AlignedFrames | None = None  # other features of the same frames to sum, as in gmm-acc-stats-twofeats

    def weights(self, keys: Sequence[str], batch: AlignedBatch) -> Floats32:
        """Returns what each row of a batch counts for."""
        return np.ones(len(batch.cells), np.float32)

    def open(self) -> Callable[..., ItemResult]:
        model, scorer = replace(self.frames.source.model, gmms=self.gmms), GmmScorer(self.gmms)

        def accumulate(*keys: str) -> ItemResult:
            batch, statistics = self.frames.read(keys), Statistics.zeros(model)
            summed = self.summed.read(keys).features if self.summed else None
            scored, count = scorer.evaluate(batch.features, batch.cells, summed), len(batch.cells)
            weights = self.weights(keys, batch), np.zeros(count, np.float32)  # there is no denominator
            scored.accumulate(weights, (statistics, statistics), range(len(batch.cells.pdfs)))
            statistics.transitions[:] = np.bincount(batch.transition_ids, minlength=len(statistics.transitions))
            sums = {"gaussians": statistics.gaussians, "transitions": statistics.transitions}
            return PassTotals(len(keys), count, scored.log_likelihoods.sum(dtype=float), sums=sums), {}

        return accumulate
