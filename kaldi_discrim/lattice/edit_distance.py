"""The expected edit distance between a lattice and a sausage, and its derivative (Povey 2004, section 7.3)."""

import numpy as np

from kaldi_discrim._kernels.edit_distance import EditDistance
from kaldi_discrim.arrays import Ints, offsets_of, row_of
from kaldi_discrim.lattice.forward_backward import Expectation, ForwardBackward
from kaldi_discrim.lattice.transcript import Sausages


def expected_errors(
    paths: ForwardBackward,
    labels: Ints,
    sausages: Sausages,
    *,
    insertion: float = 1,
    min_posterior: float = 0,
    times: Ints | None = None,
    margin: int = 0,
) -> Expectation:
    """Returns each utterance's expected edit distance from its sausage, and the derivatives by the arcs' scores.

    `labels` has a label for each arc, or 0 for none. If the nodes' `times` are given, a node aligns only within
    `margin` slots of the slot at its time.

    The result is exact where paths are disjoint. Where they join, the paths before the join must share an alignment
    with those after it, so it is an upper bound. The thesis counts accuracy instead of errors: the mean is its
    eq. 7.19, the mean through an arc is eq. 7.18 and the derivative is eq. 7.22.
    """
    graph = paths.graph
    if min_posterior:  # the best path always stays, so that no lattice is cut in two
        paths = ForwardBackward(
            graph, np.where((paths.posterior >= min_posterior) | paths.best(), paths.scores, -np.inf)
        )

    utterance = row_of(graph.node_offsets)
    low, high = sausages.offsets.take(utterance), sausages.offsets[1:].take(utterance)
    if times is not None and margin < len(sausages.frame):
        position = offsets_of(np.bincount(sausages.frame, minlength=times.max())).take(times)
        low, high = np.maximum(position - margin, low), np.minimum(position + margin, high)

    slots = (~sausages.optional).astype(np.float64), sausages.label_offsets, sausages.labels
    kernel = EditDistance(
        graph.source, graph.target, labels, low, high, paths.share, paths.posterior, *slots, insertion
    )
    return Expectation(*kernel.run(graph.arc_offsets, graph.ends))
