"""Score-spaces: the features that the HMMs give a phone. Equation numbers are the paper's.

Every space begins with the log-likelihood along the lattice's own state path, so that one sparse vector of weights
reproduces the HMM. Competing HMMs' log-likelihoods are taken relative to that one. This spans the same models, and is
far better conditioned.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from kaldi_discrim._kernels.score_spaces import mean_derivatives, sum_into_rows
from kaldi_discrim.arrays import Floats, Floats32, Ints, ints, row_of
from kaldi_discrim.lattice.phone_models import number_rows
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.tree import LEFT, PHONE, RIGHT, Tree
from kaldi_discrim.structured.acoustics import Acoustics
from kaldi_discrim.structured.competitors import CompetitorSets


@dataclass(frozen=True, eq=False)
class Phones:
    """The distinct phones of a batch. Their contexts are 0 unless the space or the tying needs them."""

    segment: Ints
    triphone: Ints
    log_likelihood: Floats


class ScoreSpace(Protocol):
    name: ClassVar[str]
    needs_context: ClassVar[bool]

    @property
    def dim(self) -> int:
        """The number of features besides the phone's own log-likelihood."""

    def __call__(self, phones: Phones, acoustics: Acoustics) -> Floats32: ...


@dataclass(frozen=True)
class Likelihood:
    """The score-space that has only the phone's own log-likelihood."""

    name: ClassVar[str] = "likelihood"
    needs_context: ClassVar[bool] = False
    dim: int = 0

    def __call__(self, phones: Phones, acoustics: Acoustics) -> Floats32:
        return np.zeros((len(phones.segment), 0), np.float32)


@dataclass(frozen=True, eq=False)
class AppendedAll:
    """The log-likelihoods under one fixed HMM of every phone, whatever the context (eq. 4)."""

    name: ClassVar[str] = "appended-all"
    needs_context: ClassVar[bool] = False
    model: Model
    tree: Tree
    competitors: Ints  # triphones

    @property
    def dim(self) -> int:
        return len(self.competitors)

    @cached_property
    def _sets(self) -> CompetitorSets:
        return CompetitorSets.of_triphones(self.competitors[None], self.tree, self.model.transitions.topology)

    def __call__(self, phones: Phones, acoustics: Acoustics) -> Floats32:
        return _against(self._sets, np.zeros_like(phones.segment), phones, acoustics)


@dataclass(frozen=True, eq=False)
class MatchedContext:
    """The log-likelihoods under every phone's HMM, with this phone's neighbours and word position (eq. 6)."""

    name: ClassVar[str] = "matched-context"
    needs_context: ClassVar[bool] = True
    model: Model
    tree: Tree
    competitors: Ints  # a row of phones for each phone

    @property
    def dim(self) -> int:
        return self.competitors.shape[1]

    def __call__(self, phones: Phones, acoustics: Acoustics) -> Floats32:
        place = number_rows(self.competitors)[0][phones.triphone[:, PHONE]]
        hmm_set, example = number_rows(np.column_stack((phones.triphone[:, [LEFT, RIGHT]], place)))
        triphones = np.repeat(phones.triphone[example, None], self.dim, axis=1)
        triphones[..., PHONE] = self.competitors[phones.triphone[example, PHONE]]
        return _against(
            CompetitorSets.of_triphones(triphones, self.tree, self.model.transitions.topology),
            hmm_set,
            phones,
            acoustics,
        )


def _against(sets: CompetitorSets, hmm_set: Ints, phones: Phones, acoustics: Acoustics) -> Floats32:
    segments = acoustics.batch.segments
    scores = sets.log_likelihoods(acoustics, hmm_set, segments.start[phones.segment], segments.length[phones.segment])
    scores -= phones.log_likelihood[:, None] * scores.any(axis=1, keepdims=True)  # all 0 if no competitor fits
    return scores


@dataclass(frozen=True, eq=False)
class Derivatives:
    """For each HMM state, the derivative of the log-likelihood by a shift of all its means (eq. 5).

    A derivative for each Gaussian would have no counterpart in another context's mixture, so no weights could be tied.
    """

    name: ClassVar[str] = "derivatives"
    needs_context: ClassVar[bool] = False
    model: Model

    @property
    def dim(self) -> int:
        return (int(self.model.transitions.source.max()) + 1) * self.model.gmms.dim

    def __call__(self, phones: Phones, acoustics: Acoustics) -> Floats32:
        segments, states = acoustics.batch.segments, self.dim // self.model.gmms.dim
        row = ints(states * row_of(segments.offsets) + self.model.transitions.source[segments.transition_ids])
        by_cell, cell = acoustics.per_cell(_of_cells), acoustics.batch.state_paths.cell_of_frames()
        return sum_into_rows(row, cell, by_cell, states * len(segments)).reshape(-1, self.dim)[phones.segment]


def _of_cells(gmms: Gmms, features: Floats32, cells: Cells) -> Floats32:
    peaks, means, precisions = (each.astype(np.float32) for each in (gmms.log_peaks(), gmms.means, 1 / gmms.variances))
    return mean_derivatives(gmms.offsets, peaks, means, precisions, features, cells.pdf, cells.frame)
