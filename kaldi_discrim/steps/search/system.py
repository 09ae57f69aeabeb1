"""A model, and a data directory's features as that model sees them."""

from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_discrim.cache import fingerprint
from kaldi_discrim.dirs.adaptation import TRANSFORMS, holds_adapted_model
from kaldi_discrim.dirs.data import DataDirectory, FeatureSource
from kaldi_discrim.dirs.feature_settings import SETTINGS_FILES, FeatureSettings
from kaldi_discrim.dirs.output import Output
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.matrix import write_array
from kaldi_discrim.io.model import load_model
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.search.scores import GmmScores, Scores


@dataclass(frozen=True)
class SystemPaths:
    """Strings, so that they can go to the jobs of a cluster."""

    data: str
    model: str
    model_dir: str  # has the tree and the feature settings
    transform_dir: str | None


class System:
    def __init__(self, paths: SystemPaths) -> None:
        self.paths, self.data = paths, DataDirectory(Path(paths.data))
        self.model_path, self.directory = Path(paths.model), Path(paths.model_dir)
        if not self.data.directory.is_dir():
            raise DiscrimError(f"{paths.data}: no such directory")
        settings, self.model = FeatureSettings.load(self.directory), load_model(self.model_path)
        transform_dir = Path(paths.transform_dir) if paths.transform_dir else None
        self.features = FeatureSource(self.data, settings, transform_dir, self.model.gmms.dim, self.model_path)

    @property
    def inputs(self) -> list[Path]:
        return [Path(name) for name in vars(self.paths).values() if name]

    @property
    def lacks_transforms(self) -> bool:
        """Whether the model was trained on speaker-adapted features, and these are not."""
        is_adapted = self.model_path.suffix != ".alimdl" and holds_adapted_model(self.model_path.parent)
        return is_adapted and not self.features.transform_files

    def with_model(self, model: Path, transform_dir: Path | None = None) -> "System":
        transforms = str(transform_dir) if transform_dir else None
        return System(replace(self.paths, model=str(model), transform_dir=transforms))

    def checksums(self, *others: object) -> list[object] | None:
        """Of the model and the features, with `others`. None if a pipe makes the features, and so may change them."""
        features = self.features
        if fingerprint.reads_pipes(features):
            return None
        settings = [*(self.directory / name for name in SETTINGS_FILES), *features.settings.config_files]
        files = [self.model_path, *settings, *features.transform_files, *filter(None, [features.fmpe_file])]
        return [fingerprint.of_features("data", features), fingerprint.of_files("model", files), *others]

    def scores(self, gmms: Gmms | None = None) -> "UtteranceScores":
        return UtteranceScores(self.features, GmmScorer(gmms or self.model.gmms))

    def write_transforms(self, out: Output, jobs: list[list[str]]) -> None:
        """As trans.N for these jobs, where Kaldi's scripts and ours look for them; or none, if there are none."""
        by_job = [self.features.transforms_of(keys) for keys in jobs] if self.features.transform_files else []
        for job, transforms in enumerate(by_job, 1):
            entries = (encode_entry(owner, matrix, write_array) for owner, matrix in transforms.items())
            out.write(TRANSFORMS.format(job), b"".join(entries))
        out.remove_numbered(TRANSFORMS, above=len(by_job))


@dataclass(frozen=True, eq=False)
class UtteranceScores:
    """From an utterance's id to its scores. Threads may share it."""

    features: FeatureSource
    scorer: GmmScorer

    def __call__(self, key: str) -> Scores:
        return GmmScores(self.scorer, self.features(key))
