"""The whole job: trains adaptively if asked to, aligns, makes denominator lattices and trains."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.dirs.adaptation import ALIGNMENT_MODELS
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.links import real_path
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import JobOptions, WorkOptions
from kaldi_discrim.steps.sat import SatOptions, train_adaptively
from kaldi_discrim.steps.search.align import AlignOptions, align
from kaldi_discrim.steps.search.make_denlats import DenlatOptions, make_denlats
from kaldi_discrim.steps.search.system import SystemPaths
from kaldi_discrim.steps.train import train
from kaldi_discrim.training.model_directory import refuse
from kaldi_discrim.training.settings import resolve


@dataclass(frozen=True, kw_only=True)
class PreparationOptions(SatOptions):
    nj: int = option(4, "the number of archives of alignments and of lattices, and of jobs with --cmd", at_least=1)
    denlat_beam: float = option(DenlatOptions.beam, "the search beam of make-denlats", above=0)
    denlat_lattice_beam: float = option(DenlatOptions.lattice_beam, "its lattice beam", at_least=0)
    transform_dir: str | None = option(None, "a directory that has the speakers' fMLLR transforms already")


PREPARATION = [field.name for field in fields(PreparationOptions)]


def train_from_model(
    data: Path,
    lang: Path,
    src_dir: Path,
    directory: Path,
    preset: str | None,
    given: Mapping[str, Any],
    console: Console,
    *,
    advise: bool = True,
) -> None:
    """The alignments and lattices go to ali/ and denlats/ within `directory`, where the next run finds them."""
    for_training = {name: value for name, value in given.items() if name not in PREPARATION}
    own = PreparationOptions(**{name: value for name, value in given.items() if name in PREPARATION})
    options = resolve(preset, for_training)  # so that a mistake shows before the search, not after it
    if real_path(directory) in map(real_path, (data, lang, src_dir)):
        raise DiscrimError(f"{directory} is one of the inputs, and those are never written to")
    if (directory / "lat.1.gz").exists():
        raise DiscrimError(f"{directory} holds lattices, so it is no <exp-dir>. Give one after <denlat-dir>")
    refuse(directory, "structured.mdl")
    if "sat_rounds" in given and not own.sat:
        console.warn("--sat-rounds has no effect without --sat")

    running: dict[str, Any] = {**asdict(JobOptions.sharing(options)), "nj": own.nj}
    source = SystemPaths.of(data, src_dir, own.transform_dir or _transforms_within(src_dir))
    if own.sat:
        aligning, working = AlignOptions(**running), WorkOptions.sharing(options)
        source = train_adaptively(source, Lang(lang), directory / "sat", own.sat_rounds, aligning, working, console)

    ali, denlats = directory / "ali", directory / "denlats"
    align(data, lang, Path(source.model_dir), ali, AlignOptions(**running, transform_dir=source.transform_dir), console)
    beams: dict[str, Any] = {"beam": own.denlat_beam, "lattice_beam": own.denlat_lattice_beam}
    transform_dir = str(ali) if (ali / "trans.1").exists() else None
    make_denlats(data, lang, ali, denlats, DenlatOptions(**running, **beams, transform_dir=transform_dir), console)
    train(Inputs(data, lang, ali, denlats), directory, preset, for_training, console, advise=advise)


def _transforms_within(src_dir: Path) -> str | None:
    """Those that its model was trained with, if it has no model for a first pass with which to estimate them."""
    has_first_pass = any((src_dir / name).exists() for name in ALIGNMENT_MODELS)
    return str(src_dir) if (src_dir / "trans.1").exists() and not has_first_pass else None
