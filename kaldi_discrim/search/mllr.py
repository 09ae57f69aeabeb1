"""Adapts a model's means to a speaker by MLLR, from the speaker's decoded lattices, and rescores those with them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from kaldi_discrim.arrays import Floats32, row_of
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.lattice.views import frame_posteriors, rescored
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.update.mllr import RegressionTree, mllr
from kaldi_discrim.update.moments import Moments

LEAST_FRAMES = 2000  # of a speaker. With fewer, MLLR gains too little for its time

_TAU, _FRAMES_PER_CLASS = 3000.0, 1000.0
_ESTIMATES = 2  # the second has the posteriors of the rescored lattices
_LEAST_POSTERIOR = 0.01  # of a transition-id at a frame


def source_of_mllr(model_dir: ModelDirectory) -> ModelDirectory:
    """Returns the model to estimate MLLR for: the ML model that this one was trained from, if that is at hand.

    MLLR maximises likelihood, so on the discriminative model itself it would undo some of that training.
    """
    gmms, other = model_dir.model.gmms, model_dir.adaptation_model
    if not gmms.is_diagonal:
        raise DiscrimError(f"MLLR needs diagonal covariances, which {model_dir.model_path} lacks. Give --mllr false")
    is_paired = other.model.gmms.is_diagonal and np.array_equal(other.model.gmms.offsets, gmms.offsets)
    return other if is_paired and not model_dir.is_for_first_pass else model_dir


class Heard(NamedTuple):
    """A decoded utterance."""

    lattice: Lattice
    features: Floats32
    source_features: Floats32  # as the model that MLLR is estimated for takes them, so with no fMPE


@dataclass(frozen=True, eq=False)
class MllrRescorer:
    """Moves each mean of `model` as MLLR moves the same Gaussian's in `source`. Threads may share it."""

    model: Model
    source: Model

    def __call__(self, heard: Sequence[Heard], acwt: float) -> list[Lattice]:
        """Returns the lattices of one speaker's utterances, with the acoustic costs of the adapted model."""
        lattices = [each.lattice for each in heard]
        for _ in range(_ESTIMATES):
            statistics = Statistics.zeros(self.source)
            for lattice, each in zip(lattices, heard, strict=True):
                self._add(frame_posteriors(lattice, acwt=acwt), each.source_features, statistics)
            scorer = GmmScorer(self._adapted(statistics))
            lattices = [
                rescored(lattice, self.model.transitions, len(features), partial(scorer.log_likelihoods, features))
                for lattice, features, _ in heard
            ]
        return lattices

    def _adapted(self, statistics: Statistics) -> Gmms:
        source, gmms = self.source.gmms, self.model.gmms
        moved = mllr(source, Moments.about(source, statistics), self._tree, _TAU, _FRAMES_PER_CLASS)
        return replace(gmms, means=gmms.means + (moved.means - source.means))

    def _add(self, posterior: Posterior, features: Floats32, statistics: Statistics) -> None:
        kept = np.flatnonzero(posterior.weights > _LEAST_POSTERIOR)
        pdfs = self.source.transitions.pdf[posterior.transition_ids[kept]]
        cells, order = Cells.of(pdfs, row_of(posterior.offsets)[kept])
        weights = posterior.weights[kept[order]], np.zeros(len(kept), np.float32)  # there is no denominator
        self._scorer.evaluate(features, cells).accumulate(weights, (statistics, statistics), range(len(cells.pdfs)))

    @cached_property
    def _scorer(self) -> GmmScorer:
        return GmmScorer(self.source.gmms)

    @cached_property
    def _tree(self) -> RegressionTree:
        return RegressionTree.of(self.source.gmms)
