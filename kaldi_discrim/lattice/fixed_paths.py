"""Acoustic scores along the state paths that the lattice gives, as in Kaldi. The units are the segments."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim._kernels import sparse
from kaldi_discrim._kernels.numbering import number_by_frame
from kaldi_discrim.arrays import Bools, Floats, Floats32, Ints, ints
from kaldi_discrim.lattice.graph import ArcGraph, Segments
from kaldi_discrim.lattice.units import NEGLIGIBLE, FramePosteriors
from kaldi_discrim.model.cells import Cells, cells_of
from kaldi_discrim.model.transitions import TransitionModel


@dataclass(frozen=True, eq=False)
class FixedPaths:
    """Maps the frames of a batch's segments to the cells, or (frame, pdf) pairs, that score them.

    An *entry* is a distinct (frame, transition-id): the level at which Kaldi cancels opposite weights. Most cells have
    only one entry, which shares the cell's number. The extra entries are numbered after those.

    A frame is *disputed* if it has more than one entry. The other frames add the same score to every path, and under
    most criteria their weights cancel to zero. They may be left out, and then all share a last entry with no cell.
    """

    cells: Cells
    entry: Ints  # for each frame of each segment
    extra_cell: Ints  # for each extra entry
    lattice_transitions: Floats  # the transition scores that are part of the arcs' costs
    disputed: Ints | None  # the disputed frames, if only they are kept. `cells.frame` then indexes this array

    @classmethod
    def compile(
        cls, segments: Segments, num_frames: int, transitions: TransitionModel, every_frame: bool = True
    ) -> "FixedPaths":
        pair, frame_offsets, pair_id = number_by_frame(
            segments.start, segments.offsets, segments.transition_ids, num_frames, transitions.num_ids + 1
        )
        disputed = None if every_frame else ints(np.flatnonzero(np.diff(frame_offsets) > 1))
        entry, extra_cell, cells = cells_of(frame_offsets, pair_id, transitions.pdf, transitions, disputed)
        return cls(cells, sparse.gather(pair, entry), extra_cell, transitions.graph_log_weight, disputed)

    def units(self, hypotheses: ArcGraph, reference: ArcGraph) -> tuple[Ints, Ints]:
        return hypotheses.segment, reference.segment

    def cell_of_frames(self) -> Ints:
        """Returns the cell of each frame of each segment."""
        assert self.disputed is None
        return sparse.gather(self.entry, np.concatenate((np.arange(len(self.cells), dtype=np.int32), self.extra_cell)))

    def log_likelihoods(self, segments: Segments, of_cells: Floats32) -> Floats:
        of_entries = np.concatenate((of_cells, sparse.gather(self.extra_cell, of_cells), np.zeros(1, np.float32)))
        return sparse.sum_rows(segments.offsets, self.entry, of_entries)

    def score(
        self, segments: Segments, log_likelihoods: Floats32, transitions: TransitionModel, acwt: float, lm_scale: float
    ) -> "ScoredSegments":
        scores = acwt * self.log_likelihoods(segments, log_likelihoods)
        change = transitions.graph_log_weight - self.lattice_transitions
        if change.any():
            scores += lm_scale * sparse.sum_rows(segments.offsets, segments.transition_ids, change)
        return ScoredSegments(self, segments, scores)


@dataclass(eq=False)
class ScoredSegments:
    paths: FixedPaths
    segments: Segments
    scores: Floats

    def _entries(self, weights: Floats, least: float) -> Floats32:
        count = len(self.paths.cells) + len(self.paths.extra_cell)
        return sparse.spread_rows(self.segments.offsets, self.paths.entry, weights, count + 1, least)[:count]

    def frame_posteriors(self, weights: Floats, transitions: bool) -> FramePosteriors:
        paths = self.paths
        entries = self._entries(weights, NEGLIGIBLE)
        cells = sparse.split_by_sign(entries, paths.extra_cell)
        if not transitions:
            return FramePosteriors(cells)
        entry_id = np.empty(len(entries) + 1, np.int32)
        entry_id[paths.entry] = self.segments.transition_ids
        positive, negative = (
            sparse.sum_by_index(entry_id[:-1], np.maximum(signed, 0, dtype=np.float64), len(paths.lattice_transitions))
            for signed in (entries, -entries)
        )
        return FramePosteriors(cells, (positive, negative))

    def shared_cells(self, weights: Floats, other_weights: Floats) -> Bools:
        shared = (self._entries(weights, 0) != 0) & (self._entries(other_weights, 0) != 0)
        return sparse.split_by_sign(shared.astype(np.float32), self.paths.extra_cell)[0] > 0
