"""Path costs and arc posteriors, computed from a lattice's arrays.

`Lattice` draws itself with these, so this module, layout.py and svg.py take `LatticeArcs` and do not import it.
"""

from typing import Protocol

import numpy as np

from kaldi_discrim._kernels.sparse import sum_by_index
from kaldi_discrim.arrays import Floats, Floats32, Ints, ints
from kaldi_discrim.lattice.forward_backward import ForwardBackward
from kaldi_discrim.lattice.graph import ArcGraph

FINAL = -1  # the target of an arc that stands for a final weight
PICTURE_ACWT = 0.1  # the acoustic scale of a picture, which is the default of `arc_posteriors`


class LatticeArcs(Protocol):
    """A `Lattice` without its transition-ids. That class documents the members."""

    @property
    def num_states(self) -> int: ...
    @property
    def start(self) -> int: ...
    @property
    def source(self) -> Ints: ...
    @property
    def target(self) -> Ints: ...
    @property
    def word(self) -> Ints: ...
    @property
    def graph_cost(self) -> Floats32: ...
    @property
    def acoustic_cost(self) -> Floats32: ...
    def connect_and_sort(self) -> Ints: ...


def total_costs(lattice: LatticeArcs, acwt: float, lm_scale: float = 1) -> Floats32:
    """Returns each arc's scaled graph cost plus its scaled acoustic cost."""
    total = lm_scale * lattice.graph_cost.astype(np.float64) + acwt * lattice.acoustic_cost.astype(np.float64)
    return total.astype(np.float32)


def forward_backward_of(lattice: LatticeArcs, acwt: float, lm_scale: float = 1) -> tuple[Ints, ForwardBackward]:
    """Returns the arcs that lie on a complete path, in topological order, and the forward-backward over them.

    In its graph, an arc's `segment` is the arc's index in the lattice.
    """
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


def posteriors_of(lattice: LatticeArcs, acwt: float, lm_scale: float = 1) -> Floats:
    """Returns each arc's posterior, in the lattice's order. An arc on no complete path has 0."""
    order, paths = forward_backward_of(lattice, acwt, lm_scale)
    return sum_by_index(order, paths.posterior, len(lattice.source))
