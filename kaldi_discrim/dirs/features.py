"""Computes a data directory's features by applying a model's feature stages."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.job_files import TRANSFORMS, JobArchives, job_files
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.features.fmpe import Fmpe
from kaldi_discrim.features.stages import FeatureContext, Fmllr, FmpeOffsets, Normalisation, Stage
from kaldi_discrim.features.transforms import Projection, RawFeatures, project_all
from kaldi_discrim.formats.matrix import read_matrix

Kind = TypeVar("Kind", bound=Stage)

_SPEAKERS_HELD = 64


class CmvnStatistics:
    """The `SpeakerMatrices` of cmvn.scp."""

    def __init__(self, data: DataDirectory) -> None:
        self._data, self._path = data, data.directory / "cmvn.scp"

    def owner(self, utterance: str) -> str:
        for owner in self._data.owners(utterance):
            if owner in self._data.cmvn:
                return owner
        raise BadUtterance(f"{self._path} has no statistics for it, or utt2spk no speaker")

    def load(self, owner: str) -> tuple[np.ndarray, Path]:
        return self._data.matrix("cmvn.scp", self._data.cmvn, owner), self._path


class Transforms:
    """The `SpeakerMatrices` of a directory's trans.N."""

    def __init__(self, data: DataDirectory, directory: Path) -> None:
        self._data, self.directory, self.files = data, directory, job_files(directory, TRANSFORMS)
        self._archives = JobArchives(self.files, read_matrix)

    def owner(self, utterance: str) -> str:
        if (owner := self._find(utterance)) is None:
            raise BadUtterance(f"{self.directory}/trans.* have no transform for it or its speaker")
        return owner

    def load(self, owner: str) -> tuple[np.ndarray, Path]:
        found = self._archives.get(owner)
        assert found is not None
        return found

    def of(self, utterances: Iterable[str]) -> dict[str, np.ndarray]:
        """Returns the transforms of some utterances, keyed as in trans.N. Utterances with none are left out."""
        return {owner: self.load(owner)[0] for owner in dict.fromkeys(map(self._find, utterances)) if owner}

    def _find(self, utterance: str) -> str | None:
        return next(filter(self._archives.get, self._data.owners(utterance)), None)


class FeatureSource:
    """Computes an utterance's features for a model that takes `dim` of them. Threads may share it."""

    def __init__(self, data: DataDirectory, stages: Sequence[Stage], dim: int, model_path: Path) -> None:
        self.data, self.stages, self.dim, self.model_path = data, stages, dim, model_path
        self._maps = lru_cache(_SPEAKERS_HELD)(self._multiply_out)

    def __call__(self, key: str) -> Floats32:
        return project_all([self.read(key)])

    def read(self, key: str) -> RawFeatures:
        """Returns the features with their last projection still to apply, so that a batch can be projected at once."""
        if key not in self.data.features:
            raise BadUtterance(f"{self.data.directory / 'feats.scp'} has no features for it")
        raw = self.data.matrix("feats.scp", self.data.features, key)
        if len(raw) == 0:
            raise BadUtterance(f"its features in {self.data.features[key]} are empty")
        projection, fmpe = self._maps(raw.shape[1], *(stage.owner(key) for stage in self.stages))
        if not projection.can_take(raw := np.ascontiguousarray(raw, np.float32)):
            raise BadUtterance(f"its features from {self.data.features[key]} are not finite")
        if fmpe is None:
            return projection, raw
        features = fmpe(project_all([(projection, raw)]))
        if not self._identity.can_take(features):
            raise BadUtterance(f"{self.fmpe_file} gives it features that are not finite")
        return self._identity, features

    def stage(self, kind: type[Kind]) -> Kind | None:
        return next((stage for stage in self.stages if isinstance(stage, kind)), None)

    def replacing(self, old: Stage, new: Stage, dim: int | None = None) -> "FeatureSource":
        """Returns a copy with one stage replaced."""
        stages = [new if stage is old else stage for stage in self.stages]
        return FeatureSource(self.data, stages, dim or self.dim, self.model_path)

    @property
    def context(self) -> FeatureContext:
        return FeatureContext(self.data.directory, self.model_path, self.dim)

    @property
    def reads_cmvn(self) -> bool:
        return any(isinstance(stage, Normalisation) and stage.options.norm_means for stage in self.stages)

    @property
    def transforms(self) -> Transforms | None:
        stage = self.stage(Fmllr)
        return stage.transforms if stage and isinstance(stage.transforms, Transforms) else None

    @property
    def transform_files(self) -> list[Path]:
        return self.transforms.files if self.transforms else []

    @property
    def fmpe_file(self) -> Path | None:
        return stage.file if (stage := self.stage(FmpeOffsets)) else None

    @cached_property
    def _identity(self) -> Projection:
        return Projection(np.eye(self.dim), np.zeros(self.dim))

    @np.errstate(all="ignore")
    def _multiply_out(self, raw_dim: int, *owners: str | None) -> tuple[Projection, Fmpe | None]:
        """Composes the affine stages into one projection for a speaker. Only the last stage may be non-affine."""
        dims = [raw_dim]
        for stage in self.stages:
            dims.append(stage.output_dim(dims[-1], self.context))
        product, last = None, None
        for stage, dim, owner in zip(self.stages, dims, owners, strict=False):
            last = stage.map(dim, owner)
            if isinstance(last, Projection):
                product = last.after(product) if product else last
        return product or self._identity, last if isinstance(last, Fmpe) else None
