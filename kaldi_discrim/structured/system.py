"""A model that rescores lattices: HMMs, with optional noise compensation and an optional log-linear model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.phone_alignment import align_phones
from kaldi_discrim.lattice.rescoring import DecodedBatch, Rescored
from kaldi_discrim.lattice.views import as_lattice
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.scorer import GmmScorer, checked_features
from kaldi_discrim.structured.acoustics import Acoustics, Vts
from kaldi_discrim.structured.describe import ByPhone, ByWord


@dataclass(frozen=True, eq=False)
class LogLinear:
    describe: ByPhone | ByWord
    weights: Floats  # by class, as offsets from the sparse vector that reproduces the HMM


@dataclass(frozen=True, eq=False)
class StructuredModel:
    model: Model
    vts: Vts | None = None
    log_linear: LogLinear | None = None

    @cached_property
    def _scorer(self) -> GmmScorer:
        return GmmScorer(self.model.gmms)

    def acoustics(self, batch: DecodedBatch) -> Acoustics:
        return Acoustics(batch, self.model, self._scorer, self.vts)

    def rescore(self, batch: DecodedBatch) -> Rescored:
        acoustics = self.acoustics(batch)
        if self.log_linear is None:
            return batch.with_cells(acoustics.log_likelihoods())
        return self.log_linear.describe(acoustics).rescored(self.log_linear.weights)

    def rescore_lattice(self, lattice: Lattice, features: np.ndarray) -> Lattice:
        frames, transitions = checked_features(features, self.model.gmms), self.model.transitions
        aligned = align_phones(transitions, {"lattice": lattice})
        if aligned.frame_offsets[1] != len(frames):
            raise BadUtterance(
                f"its lattice has {aligned.frame_offsets[1]} frames, but its features have {len(frames)}"
            )
        result = self.rescore(DecodedBatch.compile(["the utterance"], aligned, frames, transitions))
        return as_lattice(result.graph, aligned.segments, result.log_likelihoods)
