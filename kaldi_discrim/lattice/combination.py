"""Joins two systems' lattices of an utterance, for minimum Bayes risk decoding (Xu, Povey, Mangu and Zhu 2011)."""

from dataclasses import replace

import numpy as np

from kaldi_discrim.arrays import Ints, ints
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.lattice.edit import union
from kaldi_discrim.lattice.lattice import FINAL, Lattice
from kaldi_discrim.lattice.mbr import weighted
from kaldi_discrim.model.transitions import TransitionModel


class Combiner:
    """The systems may have different trees. The result has the first one's transition-ids throughout.

    Those that stand for the second's have the right phones and HMM states, so they give the right times. But their pdfs
    are of any context, so the result must not be rescored with an acoustic model.
    """

    def __init__(self, first: TransitionModel, second: TransitionModel) -> None:
        own = {meaning: number for number, meaning in enumerate(_meanings(first))}
        try:
            self._ids: Ints = ints([own[meaning] for meaning in _meanings(second)])
        except KeyError:
            raise DiscrimError("the two models have different phones or HMMs. Run build again") from None

    def __call__(self, first: Lattice, second: Lattice, lmwt: float, word_penalty: float) -> Lattice:
        """Gives each system half of the probability, at these weights. Decode the result at the same ones."""
        second = replace(second, transition_ids=self._ids[second.transition_ids])
        return union(_normalised(first, lmwt, word_penalty), _normalised(second, lmwt, word_penalty))


def _meanings(transitions: TransitionModel) -> list[tuple[int, int, int]]:
    """By transition-id: its phone, and the HMM states that it leaves and enters. Id 0 stands only for itself."""
    phone, source, target = (each[1:].tolist() for each in (transitions.phone, transitions.source, transitions.target))
    return [(0, 0, 0), *zip(phone, source, target, strict=True)]


def _normalised(lattice: Lattice, lmwt: float, word_penalty: float) -> Lattice:
    """Makes the paths' probabilities sum to 1."""
    log_total = weighted(lattice, lmwt, word_penalty).log_total[0]
    return replace(lattice, graph_cost=(lattice.graph_cost + (lattice.target == FINAL) * log_total).astype(np.float32))
