"""A data directory's frames with their alignments, in batches, for passes that gather statistics."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_discrim.arrays import Floats32, Ints, end_to_end
from kaldi_discrim.cache.batching import in_groups
from kaldi_discrim.dirs.job_files import JobArchives, JobFiles
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.transforms import project_all
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.passes.model_and_data import ModelAndData

_FRAMES_PER_BATCH = 300_000
_BYTES_HELD = 1 << 29  # batches beyond this are read again by each pass


@dataclass(frozen=True, eq=False)
class AlignedBatch:
    features: Floats32
    transition_ids: Ints
    cells: Cells  # the frames sorted by pdf, so that each pdf's Gaussians are loaded once


@dataclass(frozen=True)
class AlignedFrames:
    """It keeps what it reads, so iterations that share it read and transform the features only once."""

    source: ModelAndData
    alignments: JobFiles

    def batches(self, utterances: list[str]) -> list[list[str]]:
        """Groups utterances for `read`. Those with no alignment are left out."""
        for key in utterances:
            if key not in self._ids and (found := self._archives.get(key)):
                self._ids[key] = found[0]
        aligned = (key for key in utterances if key in self._ids)
        return list(in_groups(aligned, lambda key: len(self._ids[key]), _FRAMES_PER_BATCH))

    def read(self, keys: tuple[str, ...]) -> AlignedBatch:
        if batch := self._held.get(keys):
            return batch
        transitions, raw = self.source.model.transitions, [self.source.features.read(key) for key in keys]
        for key, (_, frames) in zip(keys, raw, strict=True):
            if len(ids := self._ids[key]) != len(frames) or not 0 < ids.min() <= ids.max() <= transitions.num_ids:
                place = self.alignments.directory
                raise DiscrimError(f"{key}: {place} has it with other features, or with another tree. Align it again")
        ids = end_to_end([self._ids[key] for key in keys])
        cells, _ = Cells.of(transitions.pdf[ids], np.arange(len(ids), dtype=np.int32))
        batch = AlignedBatch(project_all(raw), ids, cells)
        if sum(each.features.nbytes for each in list(self._held.values())) < _BYTES_HELD:
            self._held[keys] = batch
        return batch

    @cached_property
    def _archives(self) -> JobArchives[Ints]:
        return JobArchives(self.alignments.paths, read_alignment)

    @cached_property
    def _ids(self) -> dict[str, Ints]:
        return {}

    @cached_property
    def _held(self) -> dict[tuple[str, ...], AlignedBatch]:
        return {}
