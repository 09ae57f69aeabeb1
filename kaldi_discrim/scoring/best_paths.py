"""The best paths of lattices by their own costs, under each of the weights that Kaldi's scoring tries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import offsets_of
from kaldi_discrim.cache.batching import in_groups
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.lattice import read_lattice
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.lattice.arcs import forward_backward_of
from kaldi_discrim.lattice.graph import ArcGraph
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.rescoring import Rescored, best_words
from kaldi_discrim.options import Options, option
from kaldi_discrim.scoring.references import ScoredHypotheses

Weights = tuple[float, float]  # the language model's weight, and the word insertion penalty

# As in Kaldi's score_kaldi_wer.sh.
_LM_WEIGHTS = range(7, 18)
_WORD_PENALTIES = (0.0, 0.5, 1.0)

_ARCS_AT_ONCE = 100_000


@dataclass(frozen=True, kw_only=True)
class WeightOptions(Options):
    lmwt: float | None = option(None, "the language model's weight; by default the best of 7 to 17", above=0)
    word_ins_penalty: float | None = option(
        None, "the word insertion penalty; by default 0 with --lmwt, or else the best of 0, 0.5 and 1"
    )

    @property
    def weights(self) -> list[Weights]:
        """The pairs of LM weight and word insertion penalty to try."""
        if self.lmwt is None and self.word_ins_penalty is None:
            return list(product(_LM_WEIGHTS, _WORD_PENALTIES))
        return list(product([self.lmwt] if self.lmwt else _LM_WEIGHTS, [self.word_ins_penalty or 0.0]))


@dataclass(frozen=True, eq=False)
class ErrorsAtWeights:
    """An error rate, and the weights that gave it."""

    lmwt: float
    word_penalty: float
    scored: ScoredHypotheses


def best_paths(lattice_files: Iterable[Path], weights: Sequence[Weights]) -> dict[Weights, dict[str, list[int]]]:
    """Returns the best path's words for each utterance, under each pair of weights."""
    found: dict[Weights, dict[str, list[int]]] = {each: {} for each in weights}
    for path in lattice_files:
        for group in in_groups(read_archive(path, read_lattice), lambda entry: len(entry[1].source), _ARCS_AT_ONCE):
            batch = _end_to_end([_as_scored(lattice, key, path) for key, lattice in group])
            for each in weights:
                found[each].update(zip((key for key, _ in group), best_words(batch.paths(*each)), strict=True))
    return found


def _as_scored(lattice: Lattice, key: str, path: Path) -> Rescored:
    try:
        arcs, paths = forward_backward_of(lattice, 0)
    except BadUtterance as reason:
        raise DiscrimError(f"{key}: {reason.with_lattice_in(path)}") from None
    return Rescored(paths.graph, -lattice.acoustic_cost[arcs].astype(np.float64))


def _end_to_end(lattices: list[Rescored]) -> Rescored:
    graphs = [each.graph for each in lattices]
    node_offsets, arc_offsets = offsets_of([g.num_nodes for g in graphs]), offsets_of([len(g) for g in graphs])
    shift = np.repeat(node_offsets[:-1], np.diff(arc_offsets))
    source, target, segment, word, cost = (
        np.concatenate([getattr(graph, name) for graph in graphs])
        for name in ("source", "target", "segment", "word", "cost")
    )
    graph = ArcGraph(node_offsets, arc_offsets, source + shift, target + shift, segment, word, cost)
    return Rescored(graph, np.concatenate([each.log_likelihoods for each in lattices]))
