"""Gathers the statistics of maximum-likelihood training from alignments, as gmm-acc-stats-ali does."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldi_discrim.arrays import Ints, end_to_end
from kaldi_discrim.cache.batching import in_groups
from kaldi_discrim.dirs.job_files import JobArchives, JobFiles
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.transforms import project_all
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.passes.interface import ItemResult, Pass, PassTotals
from kaldi_discrim.passes.model_and_data import ModelAndData

_FRAMES_AT_ONCE = 300_000  # a batch's frames are sorted by pdf, so that each pdf's Gaussians are loaded once


@dataclass(frozen=True)
class MlPass(Pass):
    """Its `sums` are "gaussians" and "transitions", as in `Statistics`. Utterances with no alignment are left out."""

    source: ModelAndData
    alignments: JobFiles
    gmms: Gmms  # in place of the model's own, so that an iteration need not write its result

    label = "Accumulating"

    @property
    def inputs(self) -> str:
        return f"{self.source.data.directory} and {self.alignments.directory}"

    def items(self, utterances: list[str]) -> list[list[str]]:
        lengths = {key: len(found[0]) for key in utterances if (found := self._archives.get(key))}
        return list(in_groups(lengths, lengths.__getitem__, _FRAMES_AT_ONCE))

    def open(self) -> Callable[..., ItemResult]:
        model, features = replace(self.source.model, gmms=self.gmms), self.source.features
        scorer = GmmScorer(self.gmms)

        def accumulate(*keys: str) -> ItemResult:
            raw = [features.read(key) for key in keys]
            ids = end_to_end([self._alignment(key, len(frames)) for key, (_, frames) in zip(keys, raw, strict=True)])
            cells, _ = Cells.of(model.transitions.pdf[ids], np.arange(len(ids), dtype=np.int32))
            scored, statistics = scorer.evaluate(project_all(raw), cells), Statistics.zeros(model)
            weights = np.ones(len(ids), np.float32), np.zeros(len(ids), np.float32)  # there is no denominator
            scored.accumulate(weights, (statistics, statistics), range(len(cells.pdfs)))
            statistics.transitions[:] = np.bincount(ids, minlength=len(statistics.transitions))
            sums = {"gaussians": statistics.gaussians, "transitions": statistics.transitions}
            return PassTotals(len(keys), len(ids), scored.log_likelihoods.sum(dtype=float), sums=sums), {}

        return accumulate

    @cached_property
    def _archives(self) -> JobArchives[Ints]:
        return JobArchives(self.alignments.paths, read_alignment)

    def _alignment(self, key: str, num_frames: int) -> Ints:
        found = self._archives.get(key)
        assert found is not None
        ids, path = found
        if len(ids) != num_frames or not 0 < ids.min() <= ids.max() <= self.source.model.transitions.num_ids:
            raise DiscrimError(f"{key}: {path} has it with other features, or with another tree. Align it again")
        return ids
