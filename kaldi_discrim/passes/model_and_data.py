"""Pairs a model with a data directory, and gives the features that the model expects."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.features import FeatureSource
from kaldi_discrim.dirs.job_files import TRANSFORMS, JobFiles
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.output import DirectoryWriter
from kaldi_discrim.dirs.vts import VtsOptions, check_plain, choose_vts
from kaldi_discrim.formats.matrix import write_array
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.search.compensation import Compensation, Uncompensated, VtsCompensation
from kaldi_discrim.structured.acoustics import Vts


@dataclass(frozen=True)
class ModelAndData:
    model_dir: ModelDirectory
    data: DataDirectory
    transforms: JobFiles | None = None  # the speakers' fMLLR transforms
    vts: Vts | None = None

    @classmethod
    def open(
        cls, model_dir: ModelDirectory, data: Path, transform_dir: str | Path | None, noise: VtsOptions
    ) -> "ModelAndData":
        """Reads the model and the feature files now, so that a fault in them shows before any work."""
        plain = cls(model_dir, DataDirectory.open(data)).with_model(model_dir, transform_dir)
        features = plain.features
        if (vts := choose_vts(noise, model_dir)) is None:
            return plain
        check_plain(features, vts)
        return replace(plain, vts=vts)

    def with_model(self, model_dir: ModelDirectory, transform_dir: str | Path | None = None) -> "ModelAndData":
        """Returns the same data with another model, and with only the transforms that are given."""
        transforms = JobFiles(Path(transform_dir), TRANSFORMS) if transform_dir else None
        return replace(self, model_dir=model_dir, transforms=transforms)

    @property
    def model(self) -> Model:
        return self.model_dir.model

    @property
    def model_path(self) -> Path:
        return self.model_dir.model_path

    @property
    def transform_dir(self) -> Path | None:
        return self.transforms.directory if self.transforms else None

    @cached_property
    def features(self) -> FeatureSource:
        return self.model_dir.features(self.data, self.transform_dir)

    @property
    def paths(self) -> list[Path]:
        """The data, model and transform directories, and the model's file."""
        return list(filter(None, (self.data.directory, self.model_path, self.model_dir.directory, self.transform_dir)))

    @property
    def lacks_transforms(self) -> bool:
        """Whether the model was trained on speaker-adapted features, but no transforms were given."""
        return self.model_dir.is_adapted and not self.transforms

    def compensation(self, gmms: Gmms | None = None) -> Compensation:
        """Returns the scorer, with VTS if that is on, for `gmms` or else for the model's own GMMs."""
        model = replace(self.model, gmms=gmms or self.model.gmms)
        return VtsCompensation(model, self.vts) if self.vts else Uncompensated(model)

    def rescored(self, lattice: Lattice, features: Floats32) -> Lattice:
        """Gives a lattice the costs of the log-linear model over the HMMs, if there is one."""
        if not (self.model_dir.chosen and self.model_dir.structured.log_linear):
            return lattice
        return replace(self.model_dir.structured, vts=self.vts).rescore_lattice(lattice, features)

    def write_transforms(self, out: DirectoryWriter, jobs: list[list[str]]) -> None:
        """Writes the transforms as trans.N for these jobs, and removes any other trans.N."""
        by_job = [transforms.of(keys) for keys in jobs] if (transforms := self.features.transforms) else []
        for job, of_job in enumerate(by_job, 1):
            entries = (encode_entry(owner, matrix, write_array) for owner, matrix in of_job.items())
            out.write(TRANSFORMS.format(job), b"".join(entries))
        out.remove_numbered(TRANSFORMS, above=len(by_job))
