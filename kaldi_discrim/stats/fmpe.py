"""Passes in which an fMPE transform is applied to the batches' features: for statistics, or for its own gradient."""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.features.fmpe import Selection, Transformed, Ubm
from kaldi_discrim.lattice.batch import Batch
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.phones import PhoneSet
from kaldi_discrim.stats.accumulate import Accumulator, PassStatistics, Request, Weighed
from kaldi_discrim.update.rescaling import direct_derivative

_MOST_SELECTIONS = 64  # batches, which take about 3 MB each


class Selections:
    """Gaussian selection is the same in every pass, so that of the first batches is kept. Threads may share it."""

    def __init__(self) -> None:
        self._kept: dict[tuple[Ubm, tuple[str, ...]], Selection] = {}

    def of(self, ubm: Ubm, batch: Batch) -> Selection:
        key = ubm, tuple(batch.keys)
        selection = self._kept.get(key) or ubm.select(batch.features)
        if len(self._kept) < _MOST_SELECTIONS:
            self._kept[key] = selection
        return selection


class FmpeAccumulator(Accumulator):
    """Gathers the model's statistics on the transformed features. The batches must hold every frame."""

    def __init__(
        self, model: Model, phones: PhoneSet, options: ObjectiveOptions, request: Request, selections: Selections
    ) -> None:
        super().__init__(model, phones, options, request)
        assert request.fmpe is not None
        self._fmpe, self._selections = request.fmpe, selections

    def _transform(self, batch: Batch) -> Transformed:
        selection = self._selections.of(self._fmpe.ubm, batch)
        return Transformed(self._fmpe, batch.features, batch.lattices.frame_offsets, selection)

    def weigh(self, batch: Batch) -> Weighed:
        return super().weigh(replace(batch, features=self._transform(batch).features))


@dataclass(frozen=True, eq=False)
class _Differentiated(Weighed):
    transformed: Transformed
    by_offsets: Floats32


class GradientAccumulator(FmpeAccumulator):
    """Gathers the transform's gradient in their place. Its groups are the UBM's Gaussians, and not pdfs."""

    @property
    def num_groups(self) -> int:
        return len(self._fmpe.projection)

    def weigh(self, batch: Batch) -> Weighed:
        request, transformed = self._request, self._transform(batch)
        weighed = Accumulator.weigh(self, replace(batch, features=transformed.features))
        terms = [(request.criteria[0], direct_derivative(self._model.gmms))]
        if request.indirect is not None:
            terms.append(("ml", request.indirect))
        by_features = np.zeros_like(transformed.features)
        for criterion, coefficients in terms:
            positive, negative = weighed.posteriors[criterion].cells
            weighed.evaluation.add_derivatives(positive - negative, coefficients, by_features)
        return _Differentiated(weighed.evaluation, {}, weighed.stats, transformed, transformed.by_offsets(by_features))

    def accumulate(self, stats: PassStatistics, groups: range, weighed: Weighed) -> None:
        assert isinstance(weighed, _Differentiated)
        assert stats.gradient is not None
        weighed.transformed.add_gradient(weighed.by_offsets, stats.gradient, groups)
