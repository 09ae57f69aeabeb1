"""G.fst and L.fst, and the way to OpenFst as kaldifst packages it."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_discrim.arguments import checked
from kaldi_discrim.formats.fst_file import encode_fst, load_fst
from kaldi_discrim.io.files import write_bytes
from kaldi_discrim.lattice.arcs import forward_backward_of
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.lattice.lattice import Lattice


def to_openfst(fst: Fst) -> Any:
    """A `kaldifst.StdVectorFst`. A file is the only quick way in or out of kaldifst."""
    import kaldifst  # slow to load, and seldom needed

    with tempfile.TemporaryDirectory(prefix="kaldi-discrim-") as directory:
        write_bytes(path := Path(directory, "fst"), encode_fst(fst), durable=False)
        return kaldifst.StdVectorFst.read(str(path))


class LexiconFst:
    """L.fst, which holds the costs of pronunciations and of optional silence.

    After `prepare_lang.sh --unk-fst` it also reads `disambiguation` symbols, which no alignment has.
    """

    def __init__(self, path: Path, disambiguation: Sequence[int] = ()) -> None:
        import kaldifst

        self._fst, self._disambiguation = to_openfst(load_fst(path)), list(disambiguation)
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
