"""The maximum-likelihood methods of adaptation, and how much speech each needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kaldi_discrim.arrays import normalised_rows, row_of
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.update.mllr import RegressionTree, mllr
from kaldi_discrim.update.moments import Moments

# In frames. MLLR is smoothed heavily unless the model fits badly, since a minute of speech says as much about one
# sitting as about a voice.
_LIGHT_TAU, _MLLR_TAU, _MAP_TAU, _FRAMES_PER_CLASS = 300, 3000, 20, 3000


@dataclass(frozen=True)
class Method:
    title: str
    estimate: Callable[[Gmms, Moments, Sequence[RegressionTree]], Gmms]
    least_minutes: float = 0
    most_rounds: int = 1  # it stops sooner once the likelihood has settled
    least_gain: float = -np.inf  # in held-out log-likelihood per frame, without which it is left out


def regression_trees(model: Model, lang: Lang) -> list[RegressionTree]:
    """Returns one tree for silence and one for speech, since a new room or voice moves them in other ways."""
    tree, transitions = RegressionTree.of(model.gmms), model.transitions
    silent_pdfs = transitions.pdf[1:][lang.phones.is_silence[transitions.phone[1:]]]
    return tree.divided(np.isin(row_of(model.gmms.offsets), silent_pdfs)) or [tree]


def _mllr(tau: float, min_frames: float, gmms: Gmms, moments: Moments, trees: Sequence[RegressionTree]) -> Gmms:
    for tree in trees:
        gmms = mllr(gmms, moments, tree, tau, min_frames)
    return gmms


def _map(gmms: Gmms, moments: Moments, _: object) -> Gmms:
    """Adds frames from each Gaussian as it is to those that it was given (Gauvain and Lee 1994)."""
    smoothed = moments + Moments.of_gaussians(np.zeros_like(gmms.means), gmms.variances) * _MAP_TAU
    shift, sizes = smoothed.first / smoothed.count, np.diff(gmms.offsets)[row_of(gmms.offsets)]
    weights = normalised_rows(gmms.offsets, moments.count[:, 0] + _MAP_TAU * sizes * gmms.weights)
    return replace(gmms, weights=weights, means=gmms.means + shift, variances=smoothed.scatter(shift) / smoothed.count)


# Each starts from the result of those before it. The first is for a model that fits so badly that its alignments are
# poor. It gains up to about 3 on a new voice, and 6 or more in noise that the model has not met.
METHODS = (
    Method("repeated global transforms", partial(_mllr, _LIGHT_TAU, np.inf), most_rounds=10, least_gain=4.5),
    Method("a global transform", partial(_mllr, _MLLR_TAU, np.inf)),
    Method("MLLR with a regression tree", partial(_mllr, _MLLR_TAU, _FRAMES_PER_CLASS), least_minutes=2),
    Method("MAP", _map, least_minutes=0.5),
)


def moved_alike(gmms: Gmms, before: Gmms, after: Gmms) -> Gmms:
    """Moves a model as its ML twin has moved, which keeps what discriminative training has made of it."""
    if gmms is before:  # it is its own twin
        return after
    tiny = np.finfo(np.float32).tiny
    return replace(
        gmms,
        weights=normalised_rows(gmms.offsets, gmms.weights * (after.weights + tiny) / (before.weights + tiny)),
        means=gmms.means + after.means - before.means,
        variances=gmms.variances * after.variances / before.variances,
    )
