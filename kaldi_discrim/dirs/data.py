"""A data directory, and the features that a model sees of it."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from pathlib import Path
from threading import Lock

import numpy as np

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.dirs.adaptation import ADAPTATION_FILES
from kaldi_discrim.dirs.feature_settings import FeatureSettings
from kaldi_discrim.dirs.job_files import JobArchives, job_files
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.features.transforms import Projection, RawFeatures, project_all
from kaldi_discrim.formats.fmpe import read_fmpe
from kaldi_discrim.formats.matrix import read_matrix
from kaldi_discrim.io.files import load
from kaldi_discrim.io.locations import OpenArchives
from kaldi_discrim.io.text import hidden_characters, read_mapping

_SPEAKERS_HELD = 64


class DataDirectory:
    """Each table is read when it is first needed."""

    def __init__(self, directory: Path) -> None:
        self.directory, self._archives = directory, OpenArchives()

    @cached_property
    def features(self) -> dict[str, str]:
        table = read_mapping(self.directory / "feats.scp")
        if not table:
            raise DiscrimError(f"{self.directory / 'feats.scp'} is empty")
        return table

    @cached_property
    def cmvn(self) -> dict[str, str]:
        return read_mapping(self.directory / "cmvn.scp")

    @cached_property
    def speakers(self) -> dict[str, str]:
        return read_mapping(self.directory / "utt2spk")

    @cached_property
    def text(self) -> dict[str, str]:
        return read_mapping(self.directory / "text")

    @cached_property
    def _unprintable_keys(self) -> list[str]:
        return [key for key in self.text if not key.isprintable()]

    def by_speaker(self, keys: Iterable[str]) -> dict[str, list[str]]:
        """An utterance with no speaker counts as its own."""
        speakers = self.speakers if (self.directory / "utt2spk").exists() else {}
        groups: dict[str, list[str]] = {}
        for key in keys:
            groups.setdefault(speakers.get(key, key), []).append(key)
        return groups

    def transcript(self, key: str) -> str:
        if key not in self.text:
            remark = hidden_characters(self._unprintable_keys, key)
            raise BadUtterance(f"{self.directory / 'text'} has no transcript for it{remark}")
        return self.text[key]

    def matrix(self, table_name: str, table: dict[str, str], key: str) -> np.ndarray:
        try:
            if not table[key]:
                raise DiscrimError("there is no file name")
            return self._archives.load(table[key], read_matrix, f"{key} of {table_name}")
        except DiscrimError as error:
            raise DiscrimError(f"{error} (reading {key} of {self.directory / table_name})") from None


def _fmpe_file(directory: Path, model_path: Path) -> Path | None:
    """As in steps/decode_fmmi.sh, 3.mdl goes with 3.fmpe. fMLLR comes before fMPE, and so do the models for it."""
    if model_path.name in ADAPTATION_FILES:
        return None
    return next(filter(Path.exists, (directory / f"{model_path.stem}.fmpe", directory / "final.fmpe")), None)


class FeatureSource:
    """Computes an utterance's features. Threads may share it."""

    def __init__(
        self, data: DataDirectory, settings: FeatureSettings, transform_dir: Path | None, dim: int, model_path: Path
    ) -> None:
        self.data, self.settings, self.dim, self.model_path = data, settings, dim, model_path
        self.transform_dir = transform_dir
        self.transform_files = job_files(transform_dir, "trans.{}") if transform_dir else []
        self._transforms = JobArchives(self.transform_files, read_matrix)
        self._lock = Lock()
        self._projection = lru_cache(_SPEAKERS_HELD)(self._make_projection)
        self.fmpe_file = _fmpe_file(settings.directory, model_path)
        self._fmpe = load(self.fmpe_file, read_fmpe) if self.fmpe_file else None
        if self._fmpe and self._fmpe.dim != dim:
            raise DiscrimError(
                f"{self.fmpe_file} gives {self._fmpe.dim} features per frame, but {model_path} expects {dim}"
            )

    def __call__(self, key: str) -> Floats32:
        return project_all([self.read(key)])

    def read(self, key: str) -> RawFeatures:
        if key not in self.data.features:
            raise BadUtterance(f"{self.data.directory / 'feats.scp'} has no features for it")
        raw = self.data.matrix("feats.scp", self.data.features, key)
        if len(raw) == 0:
            raise BadUtterance(f"its features in {self.data.features[key]} are empty")
        projection = self._projection(raw.shape[1], *self._owners_of_transforms(key))
        if not projection.can_take(raw := np.ascontiguousarray(raw, np.float32)):
            raise BadUtterance(f"its features from {self.data.features[key]} are not finite")
        if self._fmpe is None:
            return projection, raw
        # fMPE is not affine, so it cannot be multiplied out with the rest.
        features = self._fmpe(project_all([(projection, raw)]))
        if not self._identity.can_take(features):
            raise BadUtterance(f"{self.fmpe_file} gives it features that are not finite")
        return self._identity, features

    @cached_property
    def _identity(self) -> Projection:
        return Projection(np.eye(self.dim), np.zeros(self.dim))

    def transforms_of(self, keys: Iterable[str]) -> dict[str, np.ndarray]:
        """The fMLLR matrices of those utterances that have one, by speaker or by utterance as they were filed."""
        owners = (next(filter(self._fmllr, self._owners(key)), None) for key in keys)
        return {owner: found[0] for owner in dict.fromkeys(owners) if owner and (found := self._fmllr(owner))}

    def raw_dim(self) -> int:
        matrices = (self.data.matrix("feats.scp", self.data.features, key) for key in self.data.features)
        return next((matrix.shape[1] for matrix in matrices if len(matrix)), 0)

    def _owners_of_transforms(self, key: str) -> tuple[str | None, str | None]:
        """Statistics and transforms may be filed under the utterance's speaker, or under the utterance."""
        data = self.data
        cmvn_key = transform_key = None
        if self.settings.cmvn.norm_means:
            cmvn_key = next((owner for owner in self._owners(key) if owner in data.cmvn), None)
            if cmvn_key is None:
                raise BadUtterance(f"{data.directory / 'cmvn.scp'} has no statistics for it, or utt2spk no speaker")
        if self.transform_files:
            transform_key = next(filter(self._fmllr, self._owners(key)), None)
            if transform_key is None:
                raise BadUtterance(f"{self.transform_files[0].parent}/trans.* have no transform for it or its speaker")
        return cmvn_key, transform_key

    def _owners(self, key: str) -> list[str]:
        return [self.data.speakers[key], key] if key in self.data.speakers else [key]

    def _fmllr(self, owner: str) -> tuple[np.ndarray, Path] | None:
        with self._lock:
            return self._transforms.get(owner)

    @np.errstate(all="ignore")
    def _make_projection(self, raw_dim: int, cmvn_key: str | None, transform_key: str | None) -> Projection:
        data = self.data
        projection = self.settings.projection(raw_dim, self.dim, data.directory, self.model_path)
        if cmvn_key is not None:
            stats = data.matrix("cmvn.scp", data.cmvn, cmvn_key)
            if stats.shape != (2, raw_dim + 1):
                raise DiscrimError(
                    f"{data.directory / 'cmvn.scp'} has statistics of shape {stats.shape} for {cmvn_key}, but there "
                    f"are {raw_dim} features per frame. Run steps/compute_cmvn_stats.sh again"
                )
            projection = projection.after(self.settings.cmvn.projection(stats.astype(np.float64)))
        if transform_key is not None and (found := self._fmllr(transform_key)):
            matrix, path = found
            fmllr = Projection.of_matrix(matrix, self.dim)
            if fmllr is None or fmllr.dim != self.dim:
                raise DiscrimError(
                    f"{path} has a transform of shape {matrix.shape} for {transform_key}, but {self.model_path} "
                    f"expects {self.dim} features per frame"
                )
            projection = fmllr.after(projection)
        return projection
