"""A model, and a data directory's features as that model sees them."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.cache import fingerprint
from kaldi_discrim.dirs.adaptation import TRANSFORMS, holds_adapted_model
from kaldi_discrim.dirs.data import DataDirectory, FeatureSource
from kaldi_discrim.dirs.feature_settings import SETTINGS_FILES, FeatureSettings
from kaldi_discrim.dirs.output import Output
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.matrix import write_array
from kaldi_discrim.io.files import load
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.search.compensation import Compensation, Uncompensated, VtsCompensation
from kaldi_discrim.steps.noise import VtsOptions, check_plain, choose_vts, recorded_vts
from kaldi_discrim.structured.file import read_structured_model


@dataclass(frozen=True)
class SystemPaths:
    """Strings and options, so that they can go to the jobs of a cluster."""

    data: str
    model: str
    model_dir: str  # has the tree and the feature settings
    transform_dir: str | None
    noise: VtsOptions = field(default_factory=VtsOptions)

    @classmethod
    def of(cls, data: Path, model_dir: Path, transform_dir: str | None) -> "SystemPaths":
        return cls(str(data), str(model_dir / "final.mdl"), str(model_dir), transform_dir)


class System:
    def __init__(self, paths: SystemPaths) -> None:
        self.paths, self.data = paths, DataDirectory(Path(paths.data))
        self.model_path, self.directory = Path(paths.model), Path(paths.model_dir)
        if not self.data.directory.is_dir():
            raise DiscrimError(f"{paths.data}: no such directory")
        settings, stored = FeatureSettings.load(self.directory), load(self.model_path, read_structured_model)
        self.model = stored.model
        transform_dir = Path(paths.transform_dir) if paths.transform_dir else None
        self.features = FeatureSource(self.data, settings, transform_dir, self.model.gmms.dim, self.model_path)
        self.vts = choose_vts(paths.noise, stored.vts or recorded_vts(self.directory), self.model, self.model_path)
        if self.vts:
            check_plain(self.features, self.vts)
        self._rescorer = replace(stored, vts=self.vts) if stored.log_linear else None

    @property
    def inputs(self) -> list[Path]:
        paths = self.paths
        names = paths.data, paths.model, paths.model_dir, paths.transform_dir, paths.noise.mfcc_config
        return [Path(name) for name in names if name]

    @property
    def lacks_transforms(self) -> bool:
        """Whether the model was trained on speaker-adapted features, and these are not."""
        is_adapted = self.model_path.suffix != ".alimdl" and holds_adapted_model(self.model_path.parent)
        return is_adapted and not self.features.transform_files

    def check_without_vts(self) -> None:
        """Before fMLLR transforms are estimated."""
        if self.vts:
            raise DiscrimError(
                f"VTS needs plain MFCCs, so {self.model_path} cannot have fMLLR too: give --vts false or --fmllr false"
            )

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
        vts = asdict(self.vts) if self.vts else None
        return [fingerprint.of_features("data", features), fingerprint.of_files("model", files), vts, *others]

    def compensation(self, gmms: Gmms | None = None) -> Compensation:
        """Of `gmms`, or else of the model's own."""
        model = replace(self.model, gmms=gmms or self.model.gmms)
        return VtsCompensation(model, self.vts) if self.vts else Uncompensated(model)

    def rescored(self, lattice: Lattice, features: Floats32) -> Lattice:
        """A lattice that the HMMs made, with the costs of the log-linear model over them, if there is one."""
        return self._rescorer.rescore_lattice(lattice, features) if self._rescorer else lattice

    def write_transforms(self, out: Output, jobs: list[list[str]]) -> None:
        """As trans.N for these jobs, where Kaldi's scripts and ours look for them; or none, if there are none."""
        by_job = [self.features.transforms_of(keys) for keys in jobs] if self.features.transform_files else []
        for job, transforms in enumerate(by_job, 1):
            entries = (encode_entry(owner, matrix, write_array) for owner, matrix in transforms.items())
            out.write(TRANSFORMS.format(job), b"".join(entries))
        out.remove_numbered(TRANSFORMS, above=len(by_job))
