"""A graph of transition-ids, made ready to be searched."""

import numpy as np

from kaldi_discrim._kernels import beam_search
from kaldi_discrim.arrays import Ints, ints, ranges
from kaldi_discrim.errors import FormatError
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.model.transitions import TransitionModel


def lay_out(fst: Fst, transitions: TransitionModel) -> beam_search.Graph:
    """Its input labels must be the model's transition-ids."""
    fst, offsets = fst.by_source()
    try:
        return beam_search.Graph(
            fst.start, offsets, fst.ilabel, fst.olabel, fst.weight, fst.target, fst.final, transitions.pdf
        )
    except ValueError as fault:
        raise FormatError(str(fault)) from None


def pdf_successions(fst: Fst, transitions: TransitionModel) -> tuple[Ints, Ints]:
    """Each pair of pdfs that the graph lets one frame and the next have, in the order that suits the look-ahead."""
    from scipy.sparse import csr_array  # slow to load

    def relation(rows: Ints, columns: Ints, shape: tuple[int, int]) -> csr_array:
        return csr_array((np.ones(len(rows), bool), (rows, columns)), shape)

    states, pdfs, emits = fst.num_states, transitions.num_pdfs, fst.ilabel > 0
    pdf = transitions.pdf[fst.ilabel[emits]]
    reached = relation(pdf, fst.target[emits], (pdfs, states))
    leaving = relation(fst.source[emits], pdf, (states, pdfs))
    epsilons = relation(fst.source[~emits], fst.target[~emits], (states, states))
    follows = reached @ leaving
    while (reached := reached @ epsilons).nnz:
        follows += reached @ leaving

    # Every pdf's first successor, then every second one, and so on, so that no step has to wait for the one before.
    counts = np.diff(follows.indptr)
    order = np.argsort(ranges(np.zeros_like(counts), counts), kind="stable")
    return ints(np.repeat(np.arange(pdfs), counts)[order]), ints(follows.indices[order])
