"""A graph of transition-ids, made ready to be searched."""

import numpy as np

from kaldi_discrim._kernels import beam_search
from kaldi_discrim.arrays import Ints, ints
from kaldi_discrim.errors import FormatError
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.model.transitions import TransitionModel


def lay_out(fst: Fst, transitions: TransitionModel) -> beam_search.Graph:
    """Converts an FST to the search kernel's layout. Its input labels must be the model's transition-ids."""
    try:
        return beam_search.Graph(
            fst.start, fst.source, fst.target, fst.ilabel, fst.olabel, fst.weight, fst.final, transitions.pdf
        )
    except ValueError as fault:
        raise FormatError(str(fault)) from None


def pdf_successions(fst: Fst, transitions: TransitionModel) -> tuple[Ints, Ints, Ints]:
    """Returns the pdfs, and a ragged array of the pdfs that may follow each at the next frame.

    The pdfs with the fewest successors come first.
    """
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
    order = np.argsort(np.diff(follows.indptr), kind="stable")
    follows = follows[order]
    return ints(order), ints(follows.indptr), ints(follows.indices)
