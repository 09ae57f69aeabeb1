"""The stages between the features in feats.scp and those that a model takes. A model's features are a list of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.fmpe import Fmpe
from kaldi_discrim.features.transforms import Cmvn, Projection


class SpeakerMatrices(Protocol):
    """A matrix for each speaker, or else for each utterance."""

    def owner(self, utterance: str) -> str:
        """Returns the id that an utterance's matrix is filed under. Raises BadUtterance if it has none."""

    def load(self, owner: str) -> tuple[np.ndarray, Path]:
        """Returns the matrix and its file."""


@dataclass(frozen=True)
class FeatureContext:
    """The input and output of a list of stages: a data directory, and a model that takes `dim` features."""

    data: Path
    model: Path
    dim: int

    @property
    def expectation(self) -> str:
        return f"{self.model} expects {self.dim} features per frame"


@dataclass(frozen=True, eq=False)
class Stage(ABC):
    file: Path  # the file that defines this stage

    def output_dim(self, dim: int, context: FeatureContext) -> int:
        """Returns the output dimension for `dim` input features. Raises if the stage does not fit the `context`."""
        return dim

    def owner(self, utterance: str) -> str | None:
        """Returns the key of an utterance's parameters, or None if the stage is the same for all speakers."""
        return None

    @abstractmethod
    def map(self, dim: int, owner: str | None) -> Projection | Fmpe | None:
        """Returns the transform to apply to `dim` features, or None if they stay as they are."""


@dataclass(frozen=True, eq=False)
class Normalisation(Stage):
    """CMVN, as apply-cmvn does it."""

    options: Cmvn
    statistics: SpeakerMatrices

    def output_dim(self, dim: int, context: FeatureContext) -> int:
        if not all(0 <= skipped < dim for skipped in self.options.skip_dims):
            raise DiscrimError(f"{self.file} skips a dimension that {context.data}, with {dim}, lacks")
        return dim

    def owner(self, utterance: str) -> str | None:
        return self.statistics.owner(utterance) if self.options.norm_means else None

    def map(self, dim: int, owner: str | None) -> Projection | None:
        if owner is None:
            return None
        statistics, path = self.statistics.load(owner)
        if statistics.shape != (2, dim + 1):
            raise DiscrimError(
                f"{path} has statistics of shape {statistics.shape} for {owner}, but there "
                f"are {dim} features per frame. Run steps/compute_cmvn_stats.sh again"
            )
        return self.options.projection(statistics.astype(np.float64))


@dataclass(frozen=True, eq=False)
class Deltas(Stage):
    """Appends deltas, as add-deltas does."""

    delta_order: int = 2
    delta_window: int = 2
    truncate: int = 0

    def output_dim(self, dim: int, context: FeatureContext) -> int:
        if self.truncate > dim:
            raise DiscrimError(
                f"{self.file} has --truncate={self.truncate}, but {context.data} has only {dim} "
                "features per frame. Was the model trained on other features?"
            )
        if (given := (self.truncate or dim) * (self.delta_order + 1)) != context.dim:
            truncated = f", truncated to {self.truncate}" if self.truncate else ""
            raise DiscrimError(
                f"{context.expectation}, but {context.data} gives {given} ({dim} in feats.scp{truncated}, then deltas "
                f"of order {self.delta_order}). {_likely_cause(self.file, ' or LDA matrix')}"
            )
        return given

    def map(self, dim: int, owner: str | None = None) -> Projection:
        return Projection.deltas(dim, self.delta_order, self.delta_window, self.truncate)


@dataclass(frozen=True, eq=False)
class Lda(Stage):
    """Splicing and then a matrix, as splice-feats and transform-feats. The matrix may be LDA, LDA+MLLT or HLDA."""

    matrix: Floats
    splice_file: Path
    left_context: int = 4
    right_context: int = 4

    def output_dim(self, dim: int, context: FeatureContext) -> int:
        rows, columns = self.matrix.shape
        if rows != context.dim:
            raise DiscrimError(
                f"{context.expectation}, but {self.file} gives {rows}. Does that matrix belong to this model?"
            )
        if columns - dim * (window := self.left_context + 1 + self.right_context) not in (0, 1):
            raise DiscrimError(
                f"{self.file} expects {columns} features per frame, but {context.data} gives {dim * window} "
                f"({dim} in feats.scp, spliced over {window} frames). {_likely_cause(self.splice_file)}"
            )
        return rows

    def map(self, dim: int, owner: str | None = None) -> Projection:
        return Projection.of_matrix(self.matrix, dim, self.left_context, self.right_context)


@dataclass(frozen=True, eq=False)
class Fmllr(Stage):
    """Each speaker's own affine transform."""

    transforms: SpeakerMatrices
    context: FeatureContext

    def owner(self, utterance: str) -> str:
        return self.transforms.owner(utterance)

    def map(self, dim: int, owner: str | None) -> Projection:
        assert owner is not None
        matrix, path = self.transforms.load(owner)
        if matrix.shape not in ((dim, dim), (dim, dim + 1)):
            raise DiscrimError(
                f"{path} has a transform of shape {matrix.shape} for {owner}, but {self.context.expectation}"
            )
        return Projection.of_matrix(matrix, dim)


@dataclass(frozen=True, eq=False)
class FmpeOffsets(Stage):
    """fMPE, the one stage that is not affine."""

    transform: Fmpe

    def map(self, dim: int, owner: str | None) -> Fmpe:
        return self.transform


def _likely_cause(options_file: Path, others: str = "") -> str:
    if options_file.exists():
        return "Was the model trained on other features?"
    lack = f"{options_file.parent} has no {options_file.name}{others}"
    return f"{lack}: was the model trained with one, or on other features?"
