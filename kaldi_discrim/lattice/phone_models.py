"""Recovers the context-dependent HMM of each segment from its transition-ids, with no need of the tree."""

import numpy as np

from kaldi_discrim.arrays import Ints, ints, row_of
from kaldi_discrim.lattice.graph import Segments
from kaldi_discrim.model.transitions import TransitionModel

UNKNOWN = -1


def phone_models(segments: Segments, transitions: TransitionModel) -> tuple[Ints, Ints]:
    """Returns each segment's model number, and for each model a row with the transition-state of each HMM state.

    A segment may skip an HMM state, as silence often does. If that state has the same transition-state in every
    context, as in silence, it is filled in; otherwise it stays UNKNOWN.
    """
    phone, hmm_state = transitions.states[:, 0], transitions.states[:, 1]
    only_version = np.full((phone.max() + 1, hmm_state.max() + 1), UNKNOWN, np.int32)
    versions = np.zeros_like(only_version)
    np.add.at(versions, (phone, hmm_state), 1)
    only_version[phone, hmm_state] = np.where(versions[phone, hmm_state] == 1, np.arange(len(phone)), UNKNOWN)

    rows = only_version[segments.phone]
    ids = segments.transition_ids
    rows[row_of(segments.offsets), transitions.source[ids]] = transitions.state[ids]
    model, first = number_rows(rows)
    return model, rows[first]


def number_rows(rows: np.ndarray) -> tuple[Ints, Ints]:
    """Numbers the distinct rows in sorted order.

    Returns each row's number, and the index of one row with each number. Values must be -1 or more.
    """
    key, bound = np.zeros(len(rows), np.int64), 1
    for column in rows.T:
        size = int(column.max(initial=0)) + 2
        if bound * size >= 2**63:
            key, bound = np.unique(key, return_inverse=True)[1], len(key)
        key, bound = key * size + (column + 1), bound * size
    number = np.unique(key, return_inverse=True)[1]
    example = np.empty(number.max(initial=-1) + 1, np.int32)
    example[number] = np.arange(len(number))
    return ints(number), example
