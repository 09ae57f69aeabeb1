"""Forward-backward and best path over arc graphs. A path's score is the sum of its arcs' scores, a log-probability."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_discrim._kernels import forward_backward
from kaldi_discrim.arrays import Bools, Floats, Ints, row_of
from kaldi_discrim.lattice.graph import ArcGraph, Segments


@dataclass(frozen=True, eq=False)
class Expectation:
    mean: Floats  # per utterance
    derivative: Floats  # of the mean by each arc's score: posterior * (mean through the arc - mean)


class ForwardBackward:
    """The distribution over each utterance's paths, given a score for each arc. Results are computed on demand."""

    def __init__(self, graph: ArcGraph, scores: Floats) -> None:
        self.graph, self.scores = graph, scores

    @cached_property
    def _forward(self) -> tuple[Floats, Floats]:
        """Runs the forward pass (Povey 2004, eq. 5.2 and 5.3)."""
        graph = self.graph
        return forward_backward.forward(
            graph.source, graph.target, graph.starts, graph.ends, graph.num_nodes, self.scores
        )

    @property
    def log_total(self) -> Floats:
        """Per utterance, the log of the sum over paths. Its derivative by an arc's score is the arc's posterior."""
        return self._forward[0]

    @property
    def share(self) -> Floats:
        """Each arc's fraction of the probability that reaches its target."""
        return self._forward[1]

    @cached_property
    def posterior(self) -> Floats:
        """Each arc's posterior: Povey 2004, eq. 5.5, divided by the lattice's total likelihood."""
        graph = self.graph
        return forward_backward.posteriors(graph.source, graph.target, graph.ends, graph.num_nodes, self.share)

    def expectation(self, values: Floats) -> Expectation:
        """Returns the mean over paths of their arcs' summed `values`, and its derivative (Povey 2004, eq. 7.15)."""
        graph = self.graph
        return Expectation(
            *forward_backward.expectations(
                graph.source, graph.target, graph.ends, graph.num_nodes, self.share, self.posterior, values
            )
        )

    def best(self) -> Bools:
        """Returns a mask of the arcs that lie on their utterance's best path."""
        graph = self.graph
        _, last_arc = forward_backward.viterbi(graph.source, graph.target, graph.starts, graph.num_nodes, self.scores)
        return forward_backward.trace_back(graph.source, graph.ends, last_arc)


def node_times(graph: ArcGraph, segments: Segments, frame_offsets: Ints) -> Ints:
    """Returns the time of each node, in frames from the start of the batch."""
    lengths = segments.length[graph.segment].astype(np.float64)
    elapsed, _ = forward_backward.viterbi(graph.source, graph.target, graph.starts, graph.num_nodes, lengths)
    return np.maximum(elapsed, 0).astype(np.int32) + frame_offsets[row_of(graph.node_offsets)]
