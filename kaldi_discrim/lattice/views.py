"""Ways to look at one lattice, by its own costs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kaldi_discrim._kernels.sparse import sum_by_index
from kaldi_discrim.arrays import Floats, Floats32, Ints, ints, offsets_of, ranges
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.lattice.fixed_paths import FixedPaths
from kaldi_discrim.lattice.forward_backward import ForwardBackward, node_times
from kaldi_discrim.lattice.graph import ArcGraph, Segments, Spans
from kaldi_discrim.lattice.lattice import FINAL, Lattice
from kaldi_discrim.lattice.phone_alignment import align_phones
from kaldi_discrim.lattice.phone_models import number_rows
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.lattice.word_alignment import WordBoundaries, align_words
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.transitions import TransitionModel


class BestPath(NamedTuple):
    words: list[int]
    alignment: Ints


@dataclass(frozen=True, eq=False)
class TimedArcs:
    """The distinct (label, start frame, end frame) in a lattice, in order of time, with their posteriors."""

    label: Ints
    start: Ints
    end: Ints
    posterior: Floats


def with_total_costs(lattice: Lattice, acwt: float, lm_scale: float = 1) -> Lattice:
    """Both costs, scaled, as the graph cost."""
    total = lm_scale * lattice.graph_cost.astype(np.float64) + acwt * lattice.acoustic_cost.astype(np.float64)
    return replace(lattice, graph_cost=total.astype(np.float32), acoustic_cost=np.zeros_like(lattice.acoustic_cost))


def as_paths(lattice: Lattice, acwt: float, lm_scale: float = 1) -> tuple[Ints, ForwardBackward]:
    """The useful arcs, and a graph of them in that order. Each arc is its own segment."""
    order = lattice.connect_and_sort()
    node = np.arange(1, lattice.num_states + 2, dtype=np.int32)  # FINAL picks the last
    node[lattice.start] = 0
    source, target = node[lattice.source[order]], node[lattice.target[order]]
    graph = ArcGraph(
        ints([0, node[-1] + 1]),
        ints([0, len(order)]),
        source,
        target,
        order,
        lattice.word[order],
        lattice.graph_cost[order],
    )
    return order, ForwardBackward(
        graph, -lm_scale * graph.cost.astype(np.float64) - acwt * lattice.acoustic_cost[order].astype(np.float64)
    )


def _strings(lattice: Lattice) -> Segments:
    """Each useful arc's transition-ids, with the frame at which they start."""
    order, paths = as_paths(lattice, 0, 0)
    unplaced = Segments(lattice.word, np.zeros_like(lattice.word), lattice.offsets, lattice.transition_ids)
    times = node_times(paths.graph, unplaced, ints([0]))
    if not np.array_equal(times[paths.graph.source] + unplaced.length[order], times[paths.graph.target]):
        raise BadUtterance("its lattice's paths differ in length")
    useful = lattice.take(order)
    if useful.transition_ids.min(initial=1) < 1:
        raise BadUtterance("its lattice has a transition-id below 1")
    return Segments(useful.word, times[paths.graph.source], useful.offsets, useful.transition_ids)


def best_path(lattice: Lattice, *, acwt: float = 0.1, lm_scale: float = 1) -> BestPath:
    order, paths = as_paths(lattice, acwt, lm_scale)
    path = lattice.take(order[paths.best()])
    return BestPath(path.word[path.word > 0].tolist(), path.transition_ids)


def arc_posteriors(lattice: Lattice, *, acwt: float = 0.1, lm_scale: float = 1) -> Floats:
    """One for each arc of the lattice."""
    order, paths = as_paths(lattice, acwt, lm_scale)
    return sum_by_index(order, paths.posterior, len(lattice.source))


def frame_posteriors(lattice: Lattice, *, acwt: float = 0.1, lm_scale: float = 1) -> Posterior:
    """As lattice-to-post gives them."""
    strings = _strings(lattice)
    return Posterior.of_segments(strings, as_paths(lattice, acwt, lm_scale)[1].posterior, int(strings.end.max()))


def rescored(
    lattice: Lattice, transitions: TransitionModel, num_frames: int, score: Callable[[Cells], Floats32]
) -> Lattice:
    """With new acoustic costs, as gmm-rescore-lattice gives them. Arcs on no path are dropped."""
    strings = _strings(lattice)
    ids = strings.transition_ids
    if strings.end.max() != num_frames:
        raise BadUtterance(f"its lattice has {strings.end.max()} frames, but its features have {num_frames}")
    if ids.max() > transitions.num_ids:
        raise BadUtterance("its lattice has a transition-id that the model lacks, so it comes from another tree")
    state_paths = FixedPaths.compile(strings, num_frames, transitions)
    costs = -state_paths.log_likelihoods(strings, score(state_paths.cells))
    return replace(lattice.take(lattice.connect_and_sort()), acoustic_cost=costs.astype(np.float32))


def as_lattice(graph: ArcGraph, segments: Segments, log_likelihoods: Floats) -> Lattice:
    """A graph of one utterance, with a log-likelihood for each arc."""
    lengths = segments.length[graph.segment]
    return Lattice(
        graph.num_nodes,
        0,
        ints(np.r_[graph.source, graph.num_nodes - 1]),
        ints(np.r_[graph.target, FINAL]),
        ints(np.r_[graph.word, 0]),
        np.r_[graph.cost, 0].astype(np.float32),
        np.r_[-log_likelihoods, 0].astype(np.float32),
        offsets_of(np.r_[lengths, 0]),
        segments.transition_ids[ranges(segments.offsets[graph.segment], lengths)],
    )


def timed_arcs(
    lattice: Lattice, transitions: TransitionModel, acwt: float, boundaries: WordBoundaries | None
) -> TimedArcs:
    """Words if there are `boundaries`, and otherwise phones."""
    aligned = align_phones(transitions, {"lattice": with_total_costs(lattice, acwt)})
    (graph,), segments = aligned.graphs, aligned.segments
    if boundaries:
        graph = align_words(graph, segments, boundaries, ["the utterance"])
    spans = graph.word_spans or Spans(segments.phone, segments.start, segments.end).take(graph.segment)
    labelled = np.flatnonzero(spans.label)
    number, example = number_rows(np.column_stack((spans.start, spans.end, spans.label))[labelled])
    distinct, posterior = (
        spans.take(labelled[example]),
        ForwardBackward(graph, -graph.cost.astype(np.float64)).posterior,
    )
    return TimedArcs(
        distinct.label, distinct.start, distinct.end, sum_by_index(number, posterior[labelled], len(example))
    )


def draw(lattice: Lattice, weights: Floats | None = None, words: Mapping[int, str] | None = None) -> str:
    """In Graphviz's language. `weights` has one per arc, by default its posterior; negative ones are red."""
    weights = arc_posteriors(lattice) if weights is None else weights
    largest = np.abs(weights).max() or 1
    lines = ["digraph lattice {", '  rankdir=LR; node [shape=circle, fontsize=10]; end [shape=doublecircle, label=""]']
    for arc in lattice.connect_and_sort().tolist():
        word, weight, target = int(lattice.word[arc]), weights[arc], lattice.target[arc]
        name = (words or {}).get(word, str(word)).replace("\\", "\\\\").replace('"', '\\"') if word else ""
        style = f"penwidth={0.5 + 4 * abs(weight) / largest:.2f}, color={'firebrick' if weight < 0 else 'steelblue'}"
        label = f"{name} {weight:.2g}".strip()
        lines.append(f'  {lattice.source[arc]} -> {"end" if target == FINAL else target} [label="{label}", {style}]')
    return "\n".join([*lines, "}", ""])
