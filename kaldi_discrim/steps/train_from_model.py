"""The whole job: aligns, makes denominator lattices and trains."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.dirs.adaptation import ALIGNMENT_MODELS
from kaldi_discrim.dirs.links import real_path
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import JobOptions
from kaldi_discrim.steps.search.align import AlignOptions, align
from kaldi_discrim.steps.search.make_denlats import DenlatOptions, make_denlats
from kaldi_discrim.steps.train import train
from kaldi_discrim.training.model_directory import refuse
from kaldi_discrim.training.settings import resolve


@dataclass(frozen=True, kw_only=True)
class PreparationOptions(Options):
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

    # A model from steps/train_mmi.sh has no final.alimdl to start from, but the transforms that it saw may be there.
    has_only_transforms = (src_dir / "trans.1").exists() and not any(
        (src_dir / name).exists() for name in ALIGNMENT_MODELS
    )
    transform_dir = own.transform_dir or (str(src_dir) if has_only_transforms else None)
    inputs = Inputs(data, lang, directory / "ali", directory / "denlats")
    shared: dict[str, Any] = {**asdict(JobOptions.sharing(options)), "nj": own.nj}
    align(data, lang, src_dir, inputs.ali, AlignOptions(**shared, transform_dir=transform_dir), console)
    shared["transform_dir"] = str(inputs.ali) if (inputs.ali / "trans.1").exists() else None
    for_lattices = DenlatOptions(**shared, beam=own.denlat_beam, lattice_beam=own.denlat_lattice_beam)
    make_denlats(data, lang, inputs.ali, directory / "denlats", for_lattices, console)
    train(inputs, directory, preset, for_training, console, advise=advise)
