"""Criteria that users define: the expectation of an accuracy of their own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_discrim._kernels.sparse import sum_by_index
from kaldi_discrim.arrays import Bools, Floats, Ints, ints
from kaldi_discrim.criteria.interface import (
    ArcDerivatives,
    Criterion,
    CriterionOptions,
    ScoredLattices,
    expected_accuracy,
)
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.model.reprs import brief_repr


@brief_repr
@dataclass(frozen=True, eq=False)
class PhoneArcs:
    """What an accuracy function given to `add_criterion` receives.

    It holds the distinct phone arcs of several utterances, whose frames are numbered as if they were laid end
    to end.

    Attributes
    ----------
    phone : ndarray of int32, shape (n_arcs,)
        The ids in phones.txt.
    start, end : ndarray of int32, shape (n_arcs,)
        The first frame, and the one after the last.
    is_silence : ndarray of bool, shape (n_arcs,)
        Whether the phone is a silence phone.
    reference_phone : ndarray of int32, shape (n_frames,)
        The alignment's phone at each frame.
    """

    phone: Ints
    start: Ints
    end: Ints
    is_silence: Bools
    reference_phone: Ints  # by frame


def from_accuracy(name: str, accuracy: Callable[[PhoneArcs], Floats | Sequence[float]], tau: float) -> Criterion:
    def evaluate(scored: ScoredLattices, options: CriterionOptions) -> ArcDerivatives:
        lattices, spans = scored.lattices, scored.lattices.segments.phones
        whole = ints(np.flatnonzero(spans.label))  # not the empty segment, nor pieces of phones
        phone, reference = spans.label[whole], scored.transitions.phone[lattices.alignment]
        arcs = PhoneArcs(phone, spans.start[whole], spans.end[whole], scored.phones.is_silence[phone], reference)
        values = np.asarray(accuracy(arcs), np.float64)
        if values.shape != phone.shape or not np.isfinite(values).all():
            raise DiscrimError(f"the accuracy of {name} must return one finite number for each arc")
        return expected_accuracy(
            scored, sum_by_index(whole, values, len(spans.label)), lattices.lengths.astype(np.float64)
        )

    return Criterion(evaluate, name, tau)
