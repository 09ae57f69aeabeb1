"""The mixtures that score each utterance of a batch: the same for all, or compensated for each one's noise."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from kaldi_discrim.arrays import Floats32, ranges
from kaldi_discrim.lattice.rescoring import DecodedBatch
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.structured.noise import NoiseEstimator
from kaldi_discrim.structured.vts import Cepstra

_LMWT = 14  # for the hypotheses that noise is estimated from


@dataclass(frozen=True)
class Vts:
    cepstra: Cepstra = field(default_factory=Cepstra)
    passes: int = 4


class Acoustics:
    """Computes one batch's log-likelihoods.

    Under VTS, it first estimates each utterance's noise: each pass decodes the batch, and re-estimates the noise from
    the best paths.
    """

    def __init__(self, batch: DecodedBatch, model: Model, scorer: GmmScorer, vts: Vts | None) -> None:
        self.batch, self._model, self._scorer = batch, model, scorer
        self.utterances = [batch.features[begin:end] for begin, end in pairwise(batch.frame_offsets.tolist())]
        self._estimator = estimator = NoiseEstimator(model, vts.cepstra) if vts else None
        if not (vts and estimator):
            return
        self._noises = [estimator.first_guess(features) for features in self.utterances]
        cells = batch.state_paths.cells
        owner = np.searchsorted(batch.frame_offsets, cells.frame, side="right") - 1
        self._places = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
        self._cells, pdf = [], cells.pdf
        for index, places in enumerate(self._places):
            own, order = Cells.of(pdf[places], cells.frame[places] - batch.frame_offsets[index])
            self._cells.append(own)
            self._places[index] = places[order]
        for _ in range(vts.passes):
            for index, (features, path) in enumerate(zip(self.utterances, self._best_paths(), strict=True)):
                observed = estimator.observe(self._noises[index], features, path)
                self._noises[index] = estimator.improve(self._noises[index], observed)

    def _best_paths(self) -> list[np.ndarray]:
        batch, segments = self.batch, self.batch.segments
        best = batch.graph.segment[batch.with_cells(self.log_likelihoods()).paths(_LMWT).best()]
        ids = segments.transition_ids[ranges(segments.offsets[best], segments.length[best])]
        return np.split(ids, batch.frame_offsets[1:-1])

    def of_utterance(self, index: int, cells: Cells) -> Floats32:
        """Returns the log-likelihoods of the given cells of one utterance."""
        if self._estimator is None:
            return self._scorer.log_likelihoods(self.utterances[index], cells)
        gmms, cells = self._estimator.restricted(self._noises[index], cells)
        return GmmScorer(gmms).log_likelihoods(self.utterances[index], cells)

    def log_likelihoods(self) -> Floats32:
        """Returns the log-likelihoods of the batch's cells."""
        if self._estimator is None:
            return self._scorer.log_likelihoods(self.batch.features, self.batch.state_paths.cells)
        return self.per_cell(lambda gmms, features, cells: GmmScorer(gmms).log_likelihoods(features, cells))

    def per_cell(self, function: Callable[[Gmms, Floats32, Cells], Floats32]) -> Floats32:
        if self._estimator is None:
            return function(self._model.gmms, self.batch.features, self.batch.state_paths.cells)
        restricted = map(self._estimator.restricted, self._noises, self._cells)
        values = np.concatenate(
            [function(gmms, x, cells) for x, (gmms, cells) in zip(self.utterances, restricted, strict=True)]
        )
        result = np.empty_like(values)
        result[np.concatenate(self._places)] = values
        return result
