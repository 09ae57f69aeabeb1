"""Gathers the statistics of LDA and of MLLT, as acc-lda and gmm-acc-mllt do, but from every frame of speech."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Bools, in_blocks
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.model.symmetric import unpack
from kaldi_discrim.passes.aligned_frames import AlignedBatch, StatisticsPass
from kaldi_discrim.passes.interface import ItemResult, PassTotals
from kaldi_discrim.tree.statistics import sum_by


@dataclass(frozen=True)
class _SpeechPass(StatisticsPass):
    lang: Lang

    def is_speech(self, batch: AlignedBatch) -> Bools:
        phone = self.frames.source.model.transitions.phone[batch.transition_ids[batch.frame]]
        return ~self.lang.phones.is_silence[phone]


@dataclass(frozen=True)
class LdaPass(_SpeechPass):
    """Sums the two arguments of `estimate_lda`, as "classes" and "scatter". The classes are the pdfs."""

    def open(self) -> Callable[..., ItemResult]:
        num_pdfs, dim = self.frames.source.model.gmms.num_pdfs, self.frames.source.features.dim

        def accumulate(*keys: str) -> ItemResult:
            batch, sums, scatter = self.frames.read(keys), np.zeros((num_pdfs, dim)), np.zeros((dim, dim))
            rows = np.flatnonzero(self.is_speech(batch))
            pdf = batch.cells.pdf[rows]
            for block in in_blocks(len(rows), 1 << 13):
                features = batch.features[rows[block]].astype(np.float64)
                sums += sum_by(pdf[block], features, num_pdfs)
                scatter += features.T @ features
            classes = np.column_stack((np.bincount(pdf, minlength=num_pdfs), sums))
            return PassTotals(len(keys), len(rows), sums={"classes": classes, "scatter": scatter}), {}

        return accumulate


@dataclass(frozen=True)
class MlltPass(_SpeechPass):
    """Sums "quadratic", as `estimate_mllt` takes it.

    It gathers each Gaussian's full scatter, and weights those, which is far less work than weighting each frame's.
    """

    def open(self) -> Callable[..., ItemResult]:
        model = self.frames.source.model
        gmms, scorer = model.gmms, GmmScorer(model.gmms)

        def accumulate(*keys: str) -> ItemResult:
            batch, statistics = self.frames.read(keys), Statistics.zeros(model, gmms.dim)
            weights = self.is_speech(batch).astype(np.float32), np.zeros(len(batch.cells), np.float32)
            scored = scorer.evaluate(batch.features, batch.cells)
            scored.accumulate(weights, (statistics, statistics), range(len(batch.cells.pdfs)))

            # The scatter about the mean m is S - s m' - m s' + n m m', which is S - h m' - m h' with h = s - n m / 2.
            precisions, half = 1 / gmms.variances, statistics.sum - statistics.count[:, None] * gmms.means / 2
            assert statistics.products is not None
            about_zero = unpack(precisions.T @ statistics.sum_of_squares, precisions.T @ statistics.products)
            cross = np.array([(half * column[:, None]).T @ gmms.means for column in precisions.T])
            quadratic = about_zero - cross - cross.transpose(0, 2, 1)
            return PassTotals(len(keys), int(np.count_nonzero(weights[0])), sums={"quadratic": quadratic}), {}

        return accumulate
