"""The graph of every way to say one transcript, which compile-train-graphs makes in Kaldi."""

from collections.abc import Sequence

import numpy as np

from kaldi_discrim._kernels.transcript_graph import TranscriptGraph
from kaldi_discrim.arrays import ints
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.graph.hmms import Hmms
from kaldi_discrim.lattice.fst import Fst


class TranscriptGraphs:
    """Compiles the training graph of a transcript.

    Threads may share it. Each graph is searched once, so it is not worth determinizing.
    """

    def __init__(self, lexicon: Fst, disambiguation_symbols: Sequence[int], hmms: Hmms) -> None:
        self._hmms = hmms
        order = lexicon.source.astype(np.int64) << 32 | lexicon.olabel
        is_sorted = np.all(order[:-1] <= order[1:])
        fst, offsets = (lexicon if is_sorted else lexicon.take(np.argsort(order, kind="stable"))).by_source()
        phones = np.where(np.isin(fst.ilabel, disambiguation_symbols), 0, fst.ilabel)
        self._lexicon = fst.start, offsets, phones, fst.olabel, fst.weight, fst.target, fst.final

    def __call__(self, words: Sequence[int]) -> Fst:
        """Returns the graph for these words, which maps transition-ids to words."""
        tree = self._hmms.tree
        kernel = TranscriptGraph(*self._lexicon, tree.width, tree.centre, ints([word for word in words if word]))
        source, target, word, weight, final, contexts = kernel.run()
        if final.min() == np.inf:
            raise BadUtterance("the lexicon has no pronunciation for a word of its transcript")
        phones = Fst(0, source, target, np.zeros_like(word), word, weight, final)
        return self._hmms.add_self_loops(self._hmms.expand(phones, contexts))


def with_overrun(fst: Fst) -> Fst:
    """Appends a copy of the graph that has no final state, for Kaldi's "careful" alignment.

    A path that gets through the transcript too early can then run on into the copy. It pushes the others out of the
    beam, so that the alignment fails, where it would otherwise end in a long false silence.
    """
    shift, ends = fst.num_states, np.flatnonzero(np.isfinite(fst.final))
    both = fst.with_states(shift).with_arcs(fst.source + shift, fst.target + shift, fst.ilabel, fst.weight)
    return both.with_arcs(ends, np.full(len(ends), fst.start + shift), np.zeros(len(ends)), fst.final[ends])
