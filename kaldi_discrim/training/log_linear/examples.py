"""The training lattices with their features, on disk, and a criterion's value and gradient over them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from pathlib import Path

import numpy as np

from kaldi_discrim._kernels.sparse import sum_by_index
from kaldi_discrim.arrays import Floats
from kaldi_discrim.criteria import parse_criterion
from kaldi_discrim.criteria.interface import ScoredLattices
from kaldi_discrim.criteria.objective import ObjectiveOptions, score_paths
from kaldi_discrim.io.records import load_record, save_record
from kaldi_discrim.lattice.batch import Lattices, TrainingBatch
from kaldi_discrim.lattice.fixed_paths import FixedPaths
from kaldi_discrim.lattice.rescoring import DecodedBatch
from kaldi_discrim.model.phones import PhoneSet
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.structured.describe import ArcFeatures, ByPhone, ByWord
from kaldi_discrim.structured.optimiser import Spread
from kaldi_discrim.structured.system import StructuredModel

_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Example:
    lattices: Lattices  # `described` has the hypotheses as they are scored
    described: ArcFeatures
    used: Floats  # by utterance: 0 if it is held out

    @classmethod
    def of(
        cls, batch: TrainingBatch, system: StructuredModel, describe: ByPhone | ByWord, held_out: Collection[str]
    ) -> "Example":
        """Computes a batch's arc features. Noise is estimated from the hypotheses, as it will be in decoding."""
        lattices, paths = batch.lattices, batch.state_paths
        assert isinstance(paths, FixedPaths)
        assert paths.disputed is None
        decoded = DecodedBatch(
            batch.keys, batch.features, lattices.frame_offsets, lattices.segments, lattices.hypotheses, paths
        )
        described = describe(system.acoustics(decoded))
        return cls(lattices, described, np.array([key not in held_out for key in batch.keys], np.float64))

    def save(self, path: Path) -> Path:
        save_record(path, self)
        return path


class Examples:
    """Evaluates a criterion on saved examples. Weights include the acoustic scale, so one penalty suits any scale."""

    def __init__(
        self, paths: list[Path], system: StructuredModel, phones: PhoneSet, options: ObjectiveOptions, pool: Pool
    ) -> None:
        self._paths, self._transitions, self._phones = paths, system.model.transitions, phones
        self._options, self._pool, self._criterion = options, pool, parse_criterion(options.criterion)
        self.size = 1.0  # the objective is divided by this when it is reported

    def _scored(self, path: Path, weights: Floats) -> tuple[Example, ScoredLattices]:
        example: Example = load_record(path)
        described, acwt = example.described, self._options.acwt
        lattices = replace(example.lattices, hypotheses=described.graph)
        units = described.unit, np.zeros_like(lattices.reference.segment)  # these criteria do not score the reference
        scores = acwt * described.scores(weights / acwt)
        return example, score_paths(lattices, units, scores, self._transitions, self._phones, self._options)

    def objective(self, weights: Floats) -> tuple[float, Floats]:
        def of_batch(path: Path) -> tuple[float, float, Floats]:
            example, scored = self._scored(path, weights)
            derivatives = self._criterion.evaluate(scored, self._options)
            described = example.described
            used = example.used
            gradient = described.gradient(derivatives.hypotheses * described.graph.per_arc(used), len(weights))
            return float(derivatives.objective @ used), float(derivatives.size @ used), gradient

        values, sizes, gradients = zip(*self._pool.map(of_batch, self._paths), strict=True)
        self.size = max(sum(sizes), 1)
        return sum(values), np.sum(gradients, axis=0)

    def spread(self, shape: tuple[int, int]) -> Spread:
        def of_batch(path: Path) -> Spread:
            example, scored = self._scored(path, np.zeros(shape))
            described = example.described
            weights = described.by_row(scored.hypotheses.posterior * described.graph.per_arc(example.used))
            rows = 1 + np.flatnonzero(weights[1:] > _NEGLIGIBLE)
            features, weights = described.features[rows].astype(np.float64), weights[rows]
            return Spread(sum_by_index(described.classes[rows], weights, shape[0]), weights * features.T @ features)

        return reduce(add, self._pool.map(of_batch, self._paths))
