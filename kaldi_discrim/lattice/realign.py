"""Acoustic scores summed over the state paths within each phone arc (Povey 2004, section 5.2).

*Exact-match* keeps each arc's times, and scales the likelihood of the whole arc. *Full-search* lets every boundary move
within a margin, and scales each frame's likelihood. It is exact-match on a graph with a copy of each node per possible
time, so the criteria need not know of it. The units are the distinct (phone model, start, end).
"""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim._kernels import sparse
from kaldi_discrim._kernels.numbering import number_by_frame
from kaldi_discrim._kernels.trellis import Trellis
from kaldi_discrim.arrays import Bools, Floats, Floats32, Ints, ints, offsets_of, ranges, row_of
from kaldi_discrim.lattice.forward_backward import node_times
from kaldi_discrim.lattice.graph import ArcGraph, Segments
from kaldi_discrim.lattice.phone_models import UNKNOWN, number_rows, phone_models
from kaldi_discrim.lattice.units import NEGLIGIBLE, FramePosteriors
from kaldi_discrim.model.cells import Cells, cells_of
from kaldi_discrim.model.transitions import TransitionModel

# Floors, in logs, that keep the trellis within a double's range: on an emission relative to the best at its frame,
# and on a transition.
_EMISSION_FLOOR = -200
_TRANSITION_FLOOR = -90


@dataclass(frozen=True, eq=False)
class Realigned:
    cells: Cells
    scale_frames: bool  # full-search
    hypothesis_unit: Ints
    reference_unit: Ints
    # By unit. A state's cells over the unit's frames are consecutive, so the first is enough.
    model: Ints
    start: Ints
    length: Ints
    state_offsets: Ints
    first_cell: Ints
    # By model: rows of (source, target, transition-id). The target after the last state is the exit.
    transition_offsets: Ints
    transitions: Ints

    def units(self, hypotheses: ArcGraph, reference: ArcGraph) -> tuple[Ints, Ints]:
        return self.hypothesis_unit, self.reference_unit

    def score(
        self, segments: Segments, log_likelihoods: Floats32, transitions: TransitionModel, acwt: float, lm_scale: float
    ) -> "ScoredTrellises":
        inner_scale = acwt if self.scale_frames else 1
        frame_best = sparse.max_by_index(self.cells.frame, log_likelihoods, int(segments.end.max()))
        relative = inner_scale * (log_likelihoods - sparse.gather(self.cells.frame, frame_best))
        emission = np.exp(np.maximum(relative, _EMISSION_FLOOR), dtype=np.float64)
        probability = np.exp(
            np.maximum(inner_scale * lm_scale / acwt * transitions.graph_log_weight, _TRANSITION_FLOOR)
        )
        trellis = Trellis(
            self.model,
            self.length,
            self.state_offsets,
            self.first_cell,
            self.transition_offsets,
            self.transitions,
            probability,
            emission,
        )
        elapsed = np.r_[0, np.cumsum(frame_best, dtype=np.float64)]
        best = sparse.gather(self.start + self.length, elapsed) - sparse.gather(self.start, elapsed)
        return ScoredTrellises(trellis, len(probability), acwt * (trellis.log_totals() / inner_scale + best))


@dataclass(eq=False)
class ScoredTrellises:
    trellis: Trellis
    num_ids: int
    scores: Floats

    def frame_posteriors(self, weights: Floats, transitions: bool) -> FramePosteriors:
        cells, counts = self.trellis.frame_posteriors(weights, NEGLIGIBLE, self.num_ids if transitions else 0)
        return FramePosteriors((cells[0], cells[1]), (counts[0], counts[1]) if transitions else None)

    def shared_cells(self, weights: Floats, other_weights: Floats) -> Bools:
        one, other = (self.trellis.frame_posteriors(each, 0, 0)[0][0] for each in (weights, other_weights))
        return (one > 0) & (other > 0)


def realign(
    graphs: list[ArcGraph], segments: Segments, frame_offsets: Ints, transitions: TransitionModel, margin: int | None
) -> tuple[list[ArcGraph], Realigned]:
    """Prepares the hypotheses and the reference for exact-match or, given a margin, for full-search."""
    segment_model, model_states = phone_models(segments, transitions)
    # The trellis supplies transition scores, so those of the lattice's own path come out of its costs.
    own_score = sparse.sum_rows(segments.offsets, segments.transition_ids, transitions.graph_log_weight)
    graphs = [replace(graph, cost=(graph.cost + own_score[graph.segment]).astype(np.float32)) for graph in graphs]

    arcs = []
    for index, graph in enumerate(graphs):
        if margin:
            graph, start, length = _with_moved_boundaries(graph, segments, frame_offsets, margin)
        else:
            start, length = segments.start[graph.segment], segments.length[graph.segment]
        graphs[index] = graph
        arcs.append(np.column_stack((np.where(length > 0, start, 0), segment_model[graph.segment], length)))
    rows = np.concatenate(arcs)
    unit, example = number_rows(rows)
    start, model, length = rows[example].T.copy()

    states = model_states[model]
    known = states != UNKNOWN
    state_offsets = offsets_of(known.sum(axis=1))
    owner = row_of(state_offsets)
    pdfs = transitions.states[states[known], 2]
    cells, first_cell = _cells_under(pdfs, start[owner], length[owner], int(frame_offsets[-1]), transitions)
    hypothesis_unit, reference_unit = np.split(unit, [len(graphs[0])])
    by_unit = model, start, length, state_offsets, first_cell
    by_model = _model_transitions(model_states, transitions)
    return graphs, Realigned(cells, margin is not None, hypothesis_unit, reference_unit, *by_unit, *by_model)


def _with_moved_boundaries(
    graph: ArcGraph, segments: Segments, frame_offsets: Ints, margin: int
) -> tuple[ArcGraph, Ints, Ints]:
    """Copies each node for every time within `margin` of its own. Also returns each new arc's start and length."""
    time = node_times(graph, segments, frame_offsets)
    utterance = row_of(graph.node_offsets)
    begin, end = frame_offsets[utterance], frame_offsets[utterance + 1]
    inside = (begin < time) & (time < end)
    earliest = np.where(inside, np.maximum(time - margin, begin + 1), time)
    copies = np.where(inside, np.minimum(time + margin, end - 1), time) - earliest + 1

    pairs = copies[graph.source] * copies[graph.target]
    origin = row_of(offsets_of(pairs))
    source_copy, target_copy = np.divmod(ranges(np.zeros_like(pairs), pairs), copies[graph.target][origin])
    start = earliest[graph.source][origin] + source_copy
    length = earliest[graph.target][origin] + target_copy - start
    keep = np.where(segments.phone[graph.segment][origin] == 0, length == 0, length > 0)
    return graph.split_nodes(copies, origin[keep], source_copy[keep], target_copy[keep]), start[keep], length[keep]


def _cells_under(
    pdfs: Ints, start: Ints, length: Ints, num_frames: int, transitions: TransitionModel
) -> tuple[Cells, Ints]:
    """Returns the cells that cover the given runs of frames, each with one pdf, and the first cell of each run."""
    offsets, num_pdfs = offsets_of(length), transitions.num_pdfs
    pair, frame_offsets, pair_pdf = number_by_frame(start, offsets, np.repeat(pdfs, length), num_frames, num_pdfs)
    pair_cell, _, cells = cells_of(frame_offsets, pair_pdf, np.arange(num_pdfs, dtype=np.int32), transitions)
    return cells, pair_cell[pair[offsets[:-1]]]


def _model_transitions(model_states: Ints, transitions: TransitionModel) -> tuple[Ints, Ints]:
    """Returns each model's transitions as a ragged array, with its known states numbered from 0."""
    known = model_states != UNKNOWN
    number = np.cumsum(known, axis=1) - 1
    model, states = np.nonzero(known)[0], model_states[known]
    counts = np.diff(transitions.first_id)[states]
    model, ids = np.repeat(model, counts), ranges(transitions.first_id[states], counts)
    is_exit = transitions.is_exit[ids]
    target = np.where(is_exit, 0, transitions.target[ids])
    rows = np.column_stack(
        (number[model, transitions.source[ids]], np.where(is_exit, number[model, -1] + 1, number[model, target]), ids)
    )
    keep = is_exit | known[model, target]
    return offsets_of(np.bincount(model[keep], minlength=len(model_states))), ints(rows[keep])
