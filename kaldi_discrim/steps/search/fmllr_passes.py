"""The passes that adapt to speakers whose words are not known, as in steps/decode_fmllr.sh."""

from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_discrim.dirs.adaptation import adaptation_model, alignment_model
from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.job_files import job_files
from kaldi_discrim.dirs.lattice_sample import sample_paths
from kaldi_discrim.dirs.output import Output
from kaldi_discrim.errors import ArgumentError, DiscrimError
from kaldi_discrim.options import flag, option, with_default
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.decoder import BeamOptions
from kaldi_discrim.steps.search.jobs import SplitOptions
from kaldi_discrim.steps.search.lattices import LATTICES, make_lattices
from kaldi_discrim.steps.search.system import System
from kaldi_discrim.steps.search.transforms import AdaptationOptions, Evidence, check_adaptable, estimate_transforms

_SECOND_LATTICE_BEAM = 4.0  # as in Kaldi


@dataclass(frozen=True, kw_only=True)
class FmllrPassOptions(AdaptationOptions):
    silence_weight: float = with_default(AdaptationOptions, "silence_weight", 0.01)
    first_beam: float = option(10.0, "fMLLR: the beam of the two passes that come before the last", above=0)
    first_max_active: int = option(2000, "fMLLR: their most active states", at_least=1)
    alignment_model: str | None = option(None, "fMLLR: the model of the first pass; by default final.alimdl")
    adapt_model: str | None = option(
        None, "fMLLR: the model to estimate transforms for; by default final.adaptmdl, or else the one that decodes"
    )
    final_model: str | None = option(None, "fMLLR: another model for the last pass alone")
    si_dir: str | None = option(None, "fMLLR: a decode directory to take as the first pass")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._inputs and (self.transform_dir or self.fmllr is False):
            other = "--transform-dir" if self.transform_dir else "--fmllr false"
            raise ArgumentError(f"{flag(min(self._inputs))} is for estimating transforms, which {other} rules out")

    def adapts(self, system: System, console: Console) -> bool:
        return bool(self._inputs) or super().adapts(system, console)

    @property
    def fmllr_inputs(self) -> list[Path]:
        return [Path(name) for name in self._inputs.values()]

    @property
    def _inputs(self) -> dict[str, str]:
        """To give one of these is to ask for fMLLR."""
        names = "alignment_model", "adapt_model", "final_model", "si_dir"
        return {name: value for name in names if (value := getattr(self, name))}


class FmllrPasses:
    """A first pass gives transforms, and a second pass with those gives better ones."""

    def __init__(self, system: System, graph: GraphDirectory, beams: BeamOptions, options: FmllrPassOptions) -> None:
        self.unadapted = system.with_model(Path(options.alignment_model or alignment_model(system.model_path)))
        self._target = system.with_model(Path(options.adapt_model or adaptation_model(system.model_path)))
        self._final = system.with_model(Path(options.final_model)) if options.final_model else system
        self._graph, self._options = graph, options
        self.beams = replace(BeamOptions.sharing(beams), beam=options.first_beam, max_active=options.first_max_active)
        check_adaptable(self._target)
        for each in (self.unadapted, self._target, self._final):
            graph.check(each.model.transitions, each.model_path)
        if options.si_dir and not sample_paths(job_files(Path(options.si_dir), LATTICES), system.model.transitions):
            raise DiscrimError(f"the lattices in {options.si_dir} are damaged, or from another tree than {graph.path}")

    def adapted_after(self, first_pass: Path, jobs: list[list[str]], out: Output) -> System:
        """The system for the last pass."""
        rough = self._estimate(self.unadapted, first_pass, jobs, out, "fmllr/pre_trans")
        adapted = self._target.with_model(self._target.model_path, rough)
        beams, running = replace(self.beams, lattice_beam=_SECOND_LATTICE_BEAM), SplitOptions.sharing(self._options)
        with out.stage("fmllr/decode") as second_pass:
            make_lattices(adapted, self._graph, jobs, second_pass, beams, running, allow_partial=True)
        refined = self._estimate(adapted, second_pass.directory, jobs, out, "fmllr/trans")
        return self._final.with_model(self._final.model_path, refined)

    def _estimate(self, earlier: System, lattices: Path, jobs: list[list[str]], out: Output, name: str) -> Path:
        evidence = Evidence(earlier.paths, str(lattices), self.beams.acwt)
        with out.stage(name) as stage:
            estimate_transforms(self._target.model_path, evidence, self._graph.lang, jobs, stage, self._options)
        return stage.directory
