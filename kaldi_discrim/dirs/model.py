"""A model directory. No other code knows the names of its files."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.dirs.checksums import of_existing
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.feature_options import read_cmvn_options, read_deltas, read_lda, read_splicing
from kaldi_discrim.dirs.features import CmvnStatistics, FeatureSource, Transforms
from kaldi_discrim.dirs.job_files import TRANSFORMS
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.output import DirectoryWriter, require_whole
from kaldi_discrim.dirs.result import Result
from kaldi_discrim.dirs.run_file import was_trained_adapted
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.stages import Deltas, FeatureContext, Fmllr, FmpeOffsets, Lda, Normalisation, Stage
from kaldi_discrim.features.transforms import Cmvn
from kaldi_discrim.formats.fmpe import read_fmpe
from kaldi_discrim.formats.matrix import write_array
from kaldi_discrim.formats.model import is_structured, load_model, write_model
from kaldi_discrim.formats.transitions import load_transitions
from kaldi_discrim.formats.tree import read_context_dependency, write_context_dependency
from kaldi_discrim.io.files import digest, load
from kaldi_discrim.io.reader import encode
from kaldi_discrim.io.text import config_files
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.model.tree import ContextDependency
from kaldi_discrim.options import flag
from kaldi_discrim.runtime.console import Console

if TYPE_CHECKING:
    from kaldi_discrim.structured.system import StructuredModel

T = TypeVar("T")

MODEL, STRUCTURED_MODEL, TREE, OCCUPANCIES = "final.mdl", "structured.mdl", "tree", "final.occs"
VTS_OPTIONS = "vts_opts"  # beside a model that is to be compensated for noise
NETWORK = "final.network"  # scores in the GMM's place, for transcribe and for align with three paths

_CMVN_OPTIONS, _DELTA_OPTIONS, _SPLICE_OPTIONS = "cmvn_opts", "delta_opts", "splice_opts"
_LDA, _FULL_LDA, FMPE = "final.mat", "full.mat", "final.fmpe"
FEATURE_FILES = _CMVN_OPTIONS, _DELTA_OPTIONS, _SPLICE_OPTIONS, _LDA, FMPE
LDA_FILES = _LDA, _SPLICE_OPTIONS, _DELTA_OPTIONS  # the files that `write_lda` changes

ALIGNMENT_MODEL = "final.alimdl"  # for the first pass, on features that are not adapted yet
# The first-pass model if final.mdl has other Gaussians. Named final.alimdl, Kaldi would assume that they match.
_UNPAIRED_ALIGNMENT_MODEL = "adapt.alimdl"
_ADAPTATION_MODEL = "final.adaptmdl"  # the model to estimate fMLLR for, if final.mdl was trained from another
_ALIGNMENT_MODELS = ALIGNMENT_MODEL, _UNPAIRED_ALIGNMENT_MODEL
_ADAPTATION_FILES = *_ALIGNMENT_MODELS, _ADAPTATION_MODEL


@dataclass(frozen=True)
class _TreeFile:
    """Counts by its contents, since each step of training has a copy of the same tree, which is slow to parse."""

    checksum: str
    path: Path = field(compare=False)


@lru_cache(1)
def _load_tree(file: _TreeFile) -> ContextDependency:
    return load(file.path, read_context_dependency)


@dataclass(frozen=True)
class ModelDirectory:
    """A model with its tree and its features. Each file is read when it is first needed."""

    directory: Path
    chosen: Path | None = None  # a model to use in place of final.mdl. It may lie elsewhere, and may be structured

    @classmethod
    def at(cls, path: Path) -> "ModelDirectory":
        """Opens a model file or a directory. For a directory, the model is structured.mdl or else final.mdl."""
        if path.is_dir():
            return cls(path, path / (STRUCTURED_MODEL if (path / STRUCTURED_MODEL).exists() else MODEL))
        return cls(path.parent, path)

    @classmethod
    def for_decoding(cls, decode_dir: Path, model: str | None, iteration: str | None) -> "ModelDirectory":
        """Opens the directory above `decode_dir`, as Kaldi does, or that of `model` if the tree is there instead."""
        above = Path(os.path.normpath(decode_dir / ".."))
        usual = STRUCTURED_MODEL if (above / STRUCTURED_MODEL).exists() else MODEL
        path = Path(model or above / (f"{iteration}.mdl" if iteration else usual))
        if not (model or path.exists()):
            raise DiscrimError(f"{path}: no such file. <decode-dir> goes within the model's directory, or give --model")
        return cls(path.parent if (path.parent / TREE).exists() or not (above / TREE).exists() else above, path)

    def with_model(self, path: Path) -> "ModelDirectory":
        return self if path == self.model_path else replace(self, chosen=path)

    @property
    def model_path(self) -> Path:
        return self.chosen or self.directory / MODEL

    @property
    def tree_path(self) -> Path:
        return self.directory / TREE

    @property
    def lda_path(self) -> Path:
        return self.directory / _LDA

    @property
    def network_path(self) -> Path | None:
        return path if os.path.lexists(path := self.model_path.with_name(NETWORK)) else None

    def warn_of_network(self, console: Console) -> None:
        if path := self.network_path:
            console.warn(f"this uses the GMM, and not {path}. Only transcribe, and align with three paths, use that")

    @cached_property
    def structured(self) -> "StructuredModel":
        """The model with any log-linear layer that its file has."""
        from kaldi_discrim.structured.file import read_structured_model  # these two are slow to load
        from kaldi_discrim.structured.system import StructuredModel

        return load(self.model_path, read_structured_model) if self._is_structured else StructuredModel(self.model)

    @cached_property
    def model(self) -> Model:
        return self.structured.model if self._is_structured else load_model(self.model_path)

    @cached_property
    def _is_structured(self) -> bool:
        require_whole(self.directory)
        return bool(self.chosen) and self.model_path.is_file() and load(self.model_path, is_structured)

    @cached_property
    def transitions(self) -> TransitionModel:
        """Reads only the transition model, so the rest of final.mdl may be of any kind, such as a network."""
        require_whole(self.directory)
        return self.model.transitions if self.chosen else load_transitions(self.model_path)

    @cached_property
    def tree(self) -> ContextDependency:
        return _load_tree(_TreeFile(digest(self.tree_path), self.tree_path))

    def check(self, lang: Lang) -> None:
        """Raises unless the model has the phones of a lang directory."""
        lang.check_phones(self.model_path.parent)
        lang.check_model(self.transitions, self.model_path)

    def checksums(self) -> list[object]:
        named = of_existing(filter(None, (self.tree_path, *self.feature_files, self._fmpe_path)))
        return [digest(self.model_path), named, [digest(path) for path in self.config_files]]

    # Features

    def features(self, data: DataDirectory, transform_dir: Path | None = None) -> FeatureSource:
        """Opens a data directory's features as the model takes them, with the fMLLR transforms of `transform_dir`."""
        stages = self.common_stages(data)
        context = FeatureContext(data.directory, self.model_path, self.model.gmms.dim)
        if transform_dir:
            stages.append(Fmllr(transform_dir / TRANSFORMS.format("*"), Transforms(data, transform_dir), context))
        if fmpe := self.fmpe_stage():
            stages.append(fmpe)
        return FeatureSource(data, stages, context.dim, self.model_path)

    def common_stages(self, data: DataDirectory) -> list[Stage]:
        """Reads the two stages that every model has: CMVN, and then either LDA or deltas."""
        if not self.directory.is_dir():
            raise DiscrimError(f"{self.directory}: no such directory")
        return [Normalisation(self.directory / _CMVN_OPTIONS, self.cmvn, CmvnStatistics(data)), self.context_stage()]

    @property
    def cmvn(self) -> Cmvn:
        return read_cmvn_options(self.directory / _CMVN_OPTIONS)

    def context_stage(self) -> Lda | Deltas:
        if self.lda_path.exists():
            return read_lda(self.lda_path, self.directory / _SPLICE_OPTIONS)
        return read_deltas(self.directory / _DELTA_OPTIONS)

    def fmpe_stage(self) -> FmpeOffsets | None:
        if not (path := self._fmpe_path):
            return None
        if (fmpe := load(path, read_fmpe)).dim != (dim := self.model.gmms.dim):
            raise DiscrimError(f"{path} gives {fmpe.dim} features per frame, but {self.model_path} expects {dim}")
        return FmpeOffsets(path, fmpe)

    @property
    def feature_files(self) -> list[Path]:
        """The paths of the files that define the features. Any of them may be absent."""
        return [self.directory / name for name in FEATURE_FILES]

    @property
    def config_files(self) -> list[Path]:
        """The files that cmvn_opts and splice_opts or delta_opts name with --config."""
        context = _SPLICE_OPTIONS if self.lda_path.exists() else _DELTA_OPTIONS
        return [path for name in (_CMVN_OPTIONS, context) for path in config_files(self.directory / name)]

    @property
    def _fmpe_path(self) -> Path | None:
        """The model's fMPE transform, such as 3.fmpe for 3.mdl. The models for fMLLR have none: it precedes fMPE."""
        if self.model_path.name in _ADAPTATION_FILES:
            return None
        return next(filter(Path.exists, (self.directory / f"{self.model_path.stem}.fmpe", self.directory / FMPE)), None)

    # Speaker adaptation

    @property
    def has_transforms(self) -> bool:
        return (self.directory / TRANSFORMS.format(1)).exists()

    @property
    def is_adapted(self) -> bool:
        """Whether there is any sign that the model was trained on speaker-adapted features."""
        home = self.model_path.parent
        marked = any((home / name).exists() for name in (ALIGNMENT_MODEL, TRANSFORMS.format(1)))
        return not self.is_for_first_pass and (marked or bool(was_trained_adapted(home)))

    @property
    def is_for_first_pass(self) -> bool:
        return self.model_path.suffix == ".alimdl"

    @property
    def adaptation_model(self) -> "ModelDirectory":
        """The model to estimate fMLLR transforms for: final.adaptmdl if there is one, or else this model."""
        return self.with_model(path) if (path := self.model_path.with_name(_ADAPTATION_MODEL)).exists() else self

    @property
    def alignment_model(self) -> "ModelDirectory":
        """The model for a first pass, on features that are not adapted yet."""
        path = next(filter(Path.exists, map(self.model_path.with_name, _ALIGNMENT_MODELS)), None)
        return self.with_model(path) if path else self.adaptation_model

    # Writing

    def copy_to(self, out: DirectoryWriter) -> None:
        """Copies the model and all that goes with it, as an alignment directory has them."""
        out.mirror(self.directory, (MODEL, OCCUPANCIES, _FULL_LDA, *_ADAPTATION_FILES))
        self.copy_setup_to(out)

    def copy_setup_to(self, out: DirectoryWriter) -> None:
        """Copies the tree and the feature files, for a new model that keeps them."""
        out.mirror(self.directory, (TREE, *FEATURE_FILES))

    def copy_features_to(self, out: DirectoryWriter) -> None:
        """Copies the feature files, for a new model with another tree."""
        out.mirror(self.directory, (*FEATURE_FILES, _FULL_LDA))

    def copy_as_alignment_model(self, out: DirectoryWriter, *, paired: bool = True) -> None:
        """Copies this model as the first-pass model. It is `paired` if its Gaussians match final.mdl's one to one."""
        paired &= self.model_path.name != _UNPAIRED_ALIGNMENT_MODEL
        out.copy(self.model_path, ALIGNMENT_MODEL if paired else _UNPAIRED_ALIGNMENT_MODEL)
        out.remove(_UNPAIRED_ALIGNMENT_MODEL if paired else ALIGNMENT_MODEL)

    def copy_adaptation_models_to(self, out: DirectoryWriter, *, paired: bool = True) -> None:
        """Copies the models that `decode` needs for fMLLR to the directory of a model trained from this one."""
        if self.alignment_model.is_for_first_pass:
            self.alignment_model.copy_as_alignment_model(out, paired=paired)
        else:
            out.remove_all(_ALIGNMENT_MODELS)
        if self.adaptation_model is not self or not (self.directory / FMPE).exists():
            out.copy(self.adaptation_model.model_path, _ADAPTATION_MODEL)
        else:
            out.remove(_ADAPTATION_MODEL)


def remove_adaptation_models(out: DirectoryWriter) -> None:
    out.remove_all(_ADAPTATION_FILES)


def write_final_model(out: DirectoryWriter, model: Model, frames_by_pdf: Floats | None = None) -> None:
    if frames_by_pdf is not None:
        out.save(OCCUPANCIES, write_array, frames_by_pdf.astype(np.float32))
    out.save(MODEL, write_model, model)


def write_tree(out: DirectoryWriter, tree: ContextDependency) -> None:
    out.save(TREE, write_context_dependency, tree)


def write_delta_options(out: Result, cmvn: str, deltas: str) -> Deltas:
    """Writes the options of apply-cmvn and add-deltas, and returns the stage that they define."""
    _write_options(out, _CMVN_OPTIONS, cmvn, read_cmvn_options)
    return _write_options(out, _DELTA_OPTIONS, deltas, read_deltas)


def write_splice_options(out: Result, cmvn: str, splice: str) -> int:
    """Writes the options of apply-cmvn and splice-feats, and returns the number of frames that are spliced."""
    _write_options(out, _CMVN_OPTIONS, cmvn, read_cmvn_options)
    return 1 + sum(_write_options(out, _SPLICE_OPTIONS, splice, read_splicing))


def _write_options(out: Result, name: str, text: str, read: Callable[[Path], T]) -> T:
    out.write(name, encode(f"{text}\n"))
    try:
        return read(out.path(name))
    except DiscrimError as error:  # the user gave them as an option, which has the file's name
        raise DiscrimError(str(error).replace(str(out.path(name)), flag(name))) from None


def write_lda_matrix(out: DirectoryWriter, matrix: Floats, full: Floats | None = None) -> None:
    """Writes the matrix that follows splicing. `full` is the LDA matrix before its last rows were dropped."""
    out.save(_LDA, write_array, matrix.astype(np.float32))
    if full is not None:
        out.save(_FULL_LDA, write_array, full.astype(np.float32))


def write_lda(out: DirectoryWriter, lda: Lda) -> None:
    write_lda_matrix(out, lda.matrix)
    out.write(_SPLICE_OPTIONS, f"--left-context={lda.left_context} --right-context={lda.right_context}\n".encode())
    out.remove(_DELTA_OPTIONS)


def new_lda(directory: Path, matrix: Floats, left_context: int, right_context: int) -> Lda:
    """Makes an LDA stage whose files are yet to be written to `directory`."""
    return Lda(directory / _LDA, matrix, directory / _SPLICE_OPTIONS, left_context, right_context)
