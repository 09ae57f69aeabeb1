"""Adapts to each speaker with fMLLR, as steps/align_fmllr.sh and steps/decode_fmllr.sh do."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

from kaldi_discrim.checks.lattice_sample import sample_paths
from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.job_files import ALIGNMENTS, LATTICES, JobFiles, job_files
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.result import Result
from kaldi_discrim.errors import ArgumentError, DiscrimError
from kaldi_discrim.features.fmllr import update_type_of
from kaldi_discrim.options import Options, flag, nested, option
from kaldi_discrim.passes.alignments import AlignmentPass
from kaldi_discrim.passes.fmllr import FmllrOptions, FmllrPass, estimate_transforms
from kaldi_discrim.passes.interface import ItemResult
from kaldi_discrim.passes.lattices import LatticePass
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import Jobs, SplitOptions, run_pass
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.decoder import BeamOptions
from kaldi_discrim.search.graph_model import WholeModel

_FIRST_LATTICE_BEAM, _SECOND_LATTICE_BEAM = 6.0, 4.0  # as in Kaldi, whatever the last pass has


@dataclass(frozen=True, kw_only=True)
class AdaptationOptions(Options):
    fmllr: bool | None = option(
        None, "estimate a transform for each speaker; by default if the model is speaker-adapted and none are given"
    )
    transform_dir: str | None = option(None, "a directory that has the speakers' fMLLR transforms already")
    estimation: FmllrOptions = nested(FmllrOptions())

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fmllr and self.transform_dir:
            raise ArgumentError("--fmllr estimates transforms and --transform-dir gives them, so use only one")

    def adapts(self, source: ModelAndData, console: Console) -> bool:
        """Decides whether to estimate transforms."""
        if self.fmllr is None:
            return source.lacks_transforms
        if source.lacks_transforms and not self.fmllr:
            path = source.model_path
            console.warn(f"{path} was trained on speaker-adapted features, but there is no --transform-dir")
        return self.fmllr


@dataclass(frozen=True, kw_only=True)
class FirstPassOptions(Options):
    beam: float = option(10.0, "fMLLR: the beam of the first pass", above=0)
    max_active: int = option(2000, "fMLLR: the most active states in the first pass", at_least=1)


@dataclass(frozen=True, kw_only=True)
class UnsupervisedOptions(AdaptationOptions):
    estimation: FmllrOptions = nested(FmllrOptions(silence_weight=0.01))
    first: FirstPassOptions = nested(FirstPassOptions(), "speaker adaptation", prefix="first")
    alignment_model: str | None = option(None, "fMLLR: the model of the first pass; by default final.alimdl")
    adapt_model: str | None = option(
        None, "fMLLR: the model to estimate transforms for; by default final.adaptmdl, or else the one that decodes"
    )
    final_model: str | None = option(None, "fMLLR: another model for the last pass alone")
    si_dir: str | None = option(None, "fMLLR: a decode directory to take as the first pass")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.paths and (self.transform_dir or self.fmllr is False):
            other = "--transform-dir" if self.transform_dir else "--fmllr false"
            raise ArgumentError(f"{flag(min(self.paths))} is for estimating transforms, which {other} rules out")

    def adapts(self, source: ModelAndData, console: Console) -> bool:
        return bool(self.paths) or super().adapts(source, console)

    @property
    def paths(self) -> dict[str, Path]:
        """The models and directories that were given, by option name. Any of them implies --fmllr true."""
        names = "alignment_model", "adapt_model", "final_model", "si_dir"
        return {name: Path(value) for name in names if (value := getattr(self, name))}


def check_adaptable(target: ModelAndData) -> None:
    """Raises unless transforms can be estimated for a model."""
    path = target.model_path
    advice = "Give --transform-dir, or put the diagonal model that it was trained from beside it as final.adaptmdl"
    if target.vts:
        raise DiscrimError(f"VTS needs plain MFCCs, so {path} cannot have fMLLR too: give --vts false or --fmllr false")
    if not target.model.gmms.is_diagonal:
        raise DiscrimError(f"fMLLR needs diagonal covariances, which {path} lacks. {advice}")
    if target.features.fmpe_file:
        raise DiscrimError(f"fMLLR comes before fMPE, but {path} takes fMPE features. {advice}")


def adapt_to_transcripts(
    last: AlignmentPass, jobs: Jobs, out: Result, options: FmllrOptions, running: SplitOptions
) -> ModelAndData:
    """Estimates transforms from an alignment of the unadapted features, and returns `last.source` with them."""
    model_dir = last.source.model_dir
    unadapted = last.source.with_model(model_dir.alignment_model)
    with out.stage("fmllr/ali") as first:
        run_pass(last.only_aligning(unadapted), jobs, first, running)
    with out.stage("fmllr/trans") as second:
        alignments = JobFiles(first.directory, ALIGNMENTS)
        estimation = FmllrPass(model_dir.adaptation_model, unadapted, alignments, None, last.lang, options)
        estimate_transforms(estimation, jobs, second, running)
    return last.source.with_model(model_dir, second.directory)


@dataclass(frozen=True)
class _TwoModelPass(LatticePass):
    """Decodes some of the utterances with another model."""

    other: LatticePass = field(kw_only=True)
    for_other: tuple[str, ...] = field(kw_only=True)

    def open(self) -> Callable[[str], ItemResult]:
        usual, other, for_other = super().open(), self.other.open(), set(self.for_other)
        return lambda key: other(key) if key in for_other else usual(key)


class UnsupervisedAdaptation:
    """Estimates fMLLR twice: from the first pass's lattices, then from lattices decoded with those transforms.

    A speaker with too little speech gets a diagonal transform, an offset or the identity. A speaker-adapted model does
    worse with any of those than the first pass did, so such a speaker stays with the first pass's model.
    """

    def __init__(
        self,
        source: ModelAndData,
        graph: GraphDirectory,
        beams: BeamOptions,
        options: UnsupervisedOptions,
        whole_lm: WholeModel | None = None,
    ) -> None:
        def chosen(name: str, usual: ModelDirectory) -> ModelDirectory:
            return source.model_dir.with_model(options.paths[name]) if name in options.paths else usual

        unadapted = chosen("alignment_model", source.model_dir.alignment_model)
        self._target = chosen("adapt_model", source.model_dir.adaptation_model)
        self._final = chosen("final_model", source.model_dir)
        self._source, self._graph, self._options = source, graph, options.estimation
        first_beams = replace(beams, **options.first.by_keyword(), lattice_beam=_FIRST_LATTICE_BEAM)
        self.first_pass = LatticePass(source.with_model(unadapted), graph, first_beams, whole_lm=whole_lm)
        self._second_beams = replace(beams, lattice_beam=_SECOND_LATTICE_BEAM)

        check_adaptable(source.with_model(self._target))
        for each in (unadapted, self._target, self._final):
            graph.check(each.transitions, each.model_path)
        if options.si_dir and not sample_paths(job_files(Path(options.si_dir), LATTICES), source.model.transitions):
            raise DiscrimError(f"the lattices in {options.si_dir} are damaged, or from another tree than {graph.path}")

    def adapt(self, first_lattices: Path, jobs: Jobs, out: Result, running: SplitOptions) -> ModelAndData:
        """Returns the model and the transforms for the last pass."""
        unadapted = self.first_pass.source
        can_adapt = unadapted.model.gmms.is_diagonal and not unadapted.features.fmpe_file
        fallback = unadapted.model_dir if can_adapt else None

        def estimate(earlier: LatticePass, directory: Path, name: str) -> Path:
            lattices, acwt = JobFiles(directory, LATTICES), earlier.options.acwt
            with out.stage(name) as stage:
                task = FmllrPass(
                    self._target, earlier.source, lattices, acwt, self._graph.lang, self._options, fallback
                )
                estimate_transforms(task, jobs, stage, running)
            return stage.directory

        rough = estimate(self.first_pass, first_lattices, "fmllr/pre_trans")
        second_pass = replace(
            self.first_pass, source=self._source.with_model(self._target, rough), options=self._second_beams
        )
        with out.stage("fmllr/decode") as second:
            run_pass(self.backing_off(second_pass), jobs, second, running)
        return self._source.with_model(self._final, estimate(second_pass, second.directory, "fmllr/trans"))

    def backing_off(self, task: LatticePass) -> LatticePass:
        """Returns the same pass, but with the first pass's model for the speakers who have no whole transform."""
        unadapted, update_type = self.first_pass.source.model_dir, self._options.fmllr_update_type
        data, transforms = task.source.data, task.source.features.transforms
        if transforms is None or unadapted.model_path == self._target.model_path:
            return task
        keys = tuple(
            key
            for utterances in data.by_speaker(data.features).values()
            if any(update_type_of(each) != update_type for each in transforms.of(utterances).values())
            for key in utterances
        )
        if not keys:
            return task
        other = replace(task, source=task.source.with_model(unadapted, task.source.transform_dir))
        return _TwoModelPass(*(getattr(task, each.name) for each in fields(task)), other=other, for_other=keys)
