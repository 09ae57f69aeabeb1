"""G.fst and L.fst, through OpenFst as kaldifst packages it."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_discrim.arguments import checked
from kaldi_discrim.arrays import ints
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import reading
from kaldi_discrim.io.kinds import FST, kind_of, wrong_kind
from kaldi_discrim.lattice.grammar import Grammar
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.views import forward_backward_of

MAGIC = struct.pack("<i", 2125659606)


def _read_fst(path: Path) -> Any:
    import kaldifst  # slow to load, and seldom needed

    # OpenFst reports faults on its own standard error, so the usual ones are caught first.
    with reading(path) as reader:
        head = reader.peek(512)
        if not head.startswith(MAGIC) and (kind := kind_of(head)):
            raise wrong_kind(FST, kind)
    if not head.startswith(MAGIC) or b"standard" not in head[:64]:
        raise DiscrimError(f"{path}: expected an FST with standard arcs")
    try:
        fst = kaldifst.StdFst.read(str(path))
    except (RuntimeError, MemoryError, ValueError):
        fst = None
    if fst is None or fst.start < 0:
        raise DiscrimError(f"{path}: the FST is empty, truncated or damaged")
    return kaldifst.StdVectorFst(fst)


def load_grammar(path: Path) -> Grammar:
    """A back-off model whose back-off arcs have no output word, as utils/format_lm.sh writes it."""
    import kaldifst

    fst = _read_fst(path)
    states = range(fst.num_states)
    rows = [(s, arc.nextstate, arc.olabel, arc.weight.value) for s in states for arc in kaldifst.ArcIterator(fst, s)]
    source, target, word, cost = np.array(rows).reshape(-1, 4).T
    if np.any((target < 0) | (target >= len(states))) or fst.start >= len(states):
        raise DiscrimError(f"{path}: the FST is damaged")
    final = np.array([fst.final(state).value for state in states])
    return Grammar.of_arcs(ints(source), ints(target), ints(word), cost, final, fst.start)


class LexiconFst:
    """L.fst, which holds the costs of pronunciations and of optional silence.

    After `prepare_lang.sh --unk-fst` it also reads `disambiguation` symbols, which no alignment has.
    """

    def __init__(self, path: Path, disambiguation: Sequence[int] = ()) -> None:
        import kaldifst

        self._fst, self._disambiguation = _read_fst(path), list(disambiguation)
        kaldifst.arcsort(self._fst, sort_type="olabel")

    def cost(self, words: Sequence[int], phones: Sequence[int]) -> float:
        """Of saying `words` as `phones`; infinite if the lexicon does not allow it."""
        import kaldifst

        spoken = kaldifst.compose(self._fst, kaldifst.make_linear_acceptor(words))
        aligned = kaldifst.make_linear_acceptor(phones)
        kaldifst.add_self_loops(aligned, self._disambiguation, self._disambiguation)
        kaldifst.arcsort(aligned, sort_type="olabel")
        path = kaldifst.shortest_path(kaldifst.compose(aligned, spoken))
        return kaldifst.get_linear_symbol_sequence(path)[-1].value if path.num_states else np.inf


@checked
def to_fst(lattice: Lattice, *, acwt: float = 0.1, lm_scale: float = 1) -> Any:
    """Converts a lattice to an acceptor of its word sequences, without the transition-ids.

    Parameters
    ----------
    lattice : Lattice
        The lattice, which is scored by its own costs.
    acwt : float, default=0.1
        The scale on acoustic costs.
    lm_scale : float, default=1
        The scale on graph costs.

    Returns
    -------
    kaldifst.StdVectorFst
        Each weight is the sum of the arc's two scaled costs.

    Raises
    ------
    BadUtterance
        If the lattice is malformed, or has no complete path.
    """
    import kaldifst

    _, paths = forward_backward_of(lattice, acwt, lm_scale)
    graph, fst = paths.graph, kaldifst.StdVectorFst()
    for _ in range(graph.num_nodes):
        fst.add_state()
    fst.start = 0
    fst.set_final(graph.num_nodes - 1, 0.0)
    for source, target, word, score in zip(
        *(x.tolist() for x in (graph.source, graph.target, graph.word, paths.scores)), strict=True
    ):
        fst.add_arc(source, kaldifst.StdArc(word, word, -score, target))
    kaldifst.connect(fst)
    return fst
