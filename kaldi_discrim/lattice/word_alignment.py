"""Word alignment of phone graphs."""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim._kernels import word_aligner
from kaldi_discrim.arrays import Bools
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.lattice.graph import ArcGraph, Segments, Spans

_MAX_VARIANTS = 5000


@dataclass(frozen=True, eq=False)
class WordBoundaries:
    """Whether each phone begins a word, and whether it ends one, as in word_boundary.int."""

    opens: Bools
    closes: Bools


def align_words(graph: ArcGraph, segments: Segments, boundaries: WordBoundaries, keys: list[str]) -> ArcGraph:
    """Returns the same paths with `word_spans` filled in. A word cut off by the end of the lattice gets no span."""
    phones = segments.phones
    opens_at = np.where(boundaries.opens[phones.label], phones.start, np.int32(-1))[graph.segment]
    closes_at = np.where(boundaries.closes[phones.label], phones.end, np.int32(-1))[graph.segment]
    arcs = graph.source, graph.target, graph.word, opens_at, closes_at
    try:
        *split, spans = word_aligner.align_words(graph.node_offsets, graph.arc_offsets, *arcs, _MAX_VARIANTS)
    except ValueError as error:
        raise DiscrimError(
            f"the words in the lattice of {keys[error.args[0]]} do not fit its phones: use a --criterion over phones"
        ) from None
    return replace(graph.split_nodes(*split), word_spans=Spans(*spans))
