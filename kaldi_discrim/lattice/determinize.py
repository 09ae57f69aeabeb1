"""Reduces a lattice to the best path of each word sequence, the form in which Kaldi's programs expect it."""

from dataclasses import replace

import numpy as np

from kaldi_discrim._kernels.determinize import Determinizer
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.lattice.lattice import FINAL, Lattice


def determinize(lattice: Lattice, acwt: float, beam: float, max_steps: int) -> tuple[Lattice, float]:
    """Returns the determinized lattice, with its states in topological order, and the beam that was used.

    It keeps every word sequence within `beam` of the best, and some beyond. If that takes more than `max_steps` arcs of
    working memory, the beam is narrowed.
    """
    try:
        beam, arrays = Determinizer(lattice, acwt).run(beam, max_steps)
    except ValueError as fault:
        raise BadUtterance(f"its lattice {fault}") from None
    return _in_topological_order(Lattice(*arrays)), beam


def _in_topological_order(lattice: Lattice) -> Lattice:
    lattice = lattice.take(lattice.connect_and_sort())
    source = np.cumsum(np.diff(lattice.source, prepend=lattice.start) != 0, dtype=np.int32)
    number = np.full(lattice.num_states + 1, FINAL, np.int32)  # FINAL picks the last
    number[lattice.source] = source
    return replace(lattice, num_states=int(source[-1]) + 1, start=0, source=source, target=number[lattice.target])
