"""Trains from a model alone: runs SAT if asked to, aligns, makes denominator lattices and trains."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.dirs.checksums import resume_key
from kaldi_discrim.dirs.job_files import LATTICES
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.links import real_path
from kaldi_discrim.dirs.model import MODEL, STRUCTURED_MODEL, ModelDirectory
from kaldi_discrim.dirs.output import claim_output, locked
from kaldi_discrim.dirs.pending import restoring
from kaldi_discrim.dirs.run_file import RUN_FILE
from kaldi_discrim.dirs.vts import VtsOptions
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import digest
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.passes.alignments import AlignmentOptions
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import SplitOptions
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.aligner import AlignerOptions
from kaldi_discrim.search.decoder import BeamOptions
from kaldi_discrim.steps.align import AlignOptions
from kaldi_discrim.steps.make_denlats import DENLAT_BEAMS, DenlatOptions, make_denlats
from kaldi_discrim.steps.sat import SatOptions, realign, train_adaptively
from kaldi_discrim.steps.train import train
from kaldi_discrim.training.experiment import Run, load_run, refuse_another_run
from kaldi_discrim.training.output import check_named_inputs, refuse
from kaldi_discrim.training.settings import resolve

_SOURCE = "<src-dir>"
_RELEASED_NAMES = {"denlat_beam": "denlats_beam", "denlat_lattice_beam": "denlats_lattice_beam"}


@dataclass(frozen=True, kw_only=True)
class PreparationOptions(Options):
    sat: bool = option(False, "first train the model adaptively, with an fMLLR transform for each speaker")
    sat_options: SatOptions = nested(SatOptions(), prefix="sat")
    nj: int = option(4, "the number of archives of alignments and of lattices, and of jobs with --cmd", at_least=1)
    transform_dir: str | None = option(None, "a directory that has the speakers' fMLLR transforms already")
    align: AlignerOptions = nested(AlignerOptions(), "its alignments", prefix="align")
    denlats: BeamOptions = nested(DENLAT_BEAMS, "its lattices", prefix="denlats", aliases=_RELEASED_NAMES)


PREPARATION = [spec.keyword for spec in PreparationOptions.specs()]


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
    """Makes alignments and lattices in ali/ and denlats/ of `directory`, where a rerun finds them, and trains."""
    for_training = {name: value for name, value in given.items() if name not in PREPARATION}
    own = PreparationOptions.of({name: value for name, value in given.items() if name in PREPARATION})
    options = resolve(preset, for_training)  # so that a mistake shows before the search, not after it
    if real_path(directory) in map(real_path, (data, lang, src_dir)):
        raise DiscrimError(f"{directory} is one of the inputs, and those are never written to")
    if (directory / LATTICES.format(1)).exists():
        raise DiscrimError(f"{directory} holds lattices, so it is no <exp-dir>. Give one after <denlat-dir>")
    refuse(directory, STRUCTURED_MODEL)
    if "sat_rounds" in given and not own.sat:
        console.warn("--sat.rounds has no effect without --sat")

    model_dir = ModelDirectory(src_dir)
    source = ModelAndData.open(model_dir, data, own.transform_dir or _transforms_within(model_dir), VtsOptions())
    running = SplitOptions(
        nj=own.nj,
        cmd=options.cmd,
        num_threads=options.num_threads,
        max_skipped=options.max_skipped,
        max_unknown=options.max_unknown,
    )
    check_named_inputs(options, directory)
    options.check_suits(source.model.gmms)
    prepared_with = {name: value for name, value in own.by_keyword().items() if name not in ("nj", "transform_dir")}
    prepared_with[_SOURCE] = resume_key(model_dir, source.transforms)

    inputs = Inputs(data, lang, directory / "ali", directory / "denlats")
    with locked(directory):
        if earlier := load_run(directory) if options.stage is None else None:
            changes = earlier.changed_options(prepared_with) + _other_start(earlier, directory, source, own)
            refuse_another_run(directory, changes)
        with restoring(directory, ("sat", "ali", "denlats"), witness=RUN_FILE):
            if earlier and _has_inputs_of(earlier, inputs):
                console.say(f"Keeping {inputs.ali} and {inputs.denlats}, which the run began with.")
            else:
                _prepare(source, Lang(lang), directory, own, running, console)
            train(inputs, directory, preset, for_training, console, advise=advise, prepared_with=prepared_with)
        if not own.sat and (directory / "sat/1/model").exists():
            with claim_output("train", directory, console, inputs=source.paths) as out:
                if not out.input_using("sat"):
                    out.remove("sat")


def _other_start(earlier: Run, directory: Path, source: ModelAndData, options: PreparationOptions) -> list[str]:
    """For a run that did not record its <src-dir>: judges by its starting model whether that has changed."""
    start = earlier.inputs.get(f"<ali-dir>/{MODEL}")
    if options.sat and earlier.adapted:
        copy = directory / "sat/1/ali" / MODEL
        start = digest(copy if copy.exists() else source.model_path)
    is_same = start == digest(source.model_path) and (earlier.adapted or not options.sat)
    return [] if is_same or _SOURCE in earlier.options else [f"{_SOURCE} or --sat changed"]


def _has_inputs_of(run: Run, inputs: Inputs) -> bool:
    """Whether a run's alignments and lattices are intact. Another release might not make the same ones again."""
    folders = {"<ali-dir>": inputs.ali, "<denlat-dir>": inputs.denlats}
    for name, checksum in run.inputs.items():
        role, _, file = name.partition("/")
        if (folder := folders.get(role)) and not ((folder / file).is_file() and digest(folder / file) == checksum):
            return False
    return True


def _prepare(
    source: ModelAndData,
    lang: Lang,
    directory: Path,
    options: PreparationOptions,
    running: SplitOptions,
    console: Console,
) -> None:
    data, ali, denlats = source.data.directory, directory / "ali", directory / "denlats"
    aligning = AlignOptions(alignment=AlignmentOptions(search=options.align), running=running)
    if options.sat:
        source = train_adaptively(source, lang, directory / "sat", options.sat_options, aligning, console)
    source = realign(source, lang, ali, aligning, console)
    transform_dir = str(ali) if source.transforms else None
    decoding = DenlatOptions(search=options.denlats, transform_dir=transform_dir, running=running)
    make_denlats(data, lang.directory, ali, denlats, decoding, console)


def _transforms_within(model_dir: ModelDirectory) -> Path | None:
    """Returns the directory if it has the model's training transforms, and no first-pass model to estimate them."""
    is_only_source = model_dir.has_transforms and not model_dir.alignment_model.is_for_first_pass
    return model_dir.directory if is_only_source else None
