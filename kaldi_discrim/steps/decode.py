"""Decodes a data directory and scores the result, as steps/decode.sh and steps/decode_fmllr.sh do."""

import os
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.job_files import LATTICES, JobFiles, job_files
from kaldi_discrim.dirs.links import real_path
from kaldi_discrim.dirs.model import MODEL, ModelDirectory
from kaldi_discrim.dirs.output import claim_output
from kaldi_discrim.dirs.result import Result, publishing
from kaldi_discrim.dirs.second import SECOND, SecondSystem
from kaldi_discrim.dirs.system import SystemInfo, read_system_file
from kaldi_discrim.dirs.vts import VtsOptions
from kaldi_discrim.lattice.combination import Combiner
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.passes.adaptation import UnsupervisedAdaptation, UnsupervisedOptions
from kaldi_discrim.passes.combination import COMBINED, write_combined
from kaldi_discrim.passes.lattices import LatticePass
from kaldi_discrim.passes.mllr import MllrPass, check_mllr
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import Jobs, SplitOptions, plan_jobs, run_pass
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.scoring.best_paths import lattices_in
from kaldi_discrim.scoring.decode_dir import DecodeResult, DecodeScorer, ScoringOptions, remove_error_rates
from kaldi_discrim.scoring.transcripts import NBEST_FILE, TranscriptOptions, TranscriptWriter, nbest_lists
from kaldi_discrim.search.decoder import BeamOptions
from kaldi_discrim.search.graph_model import WholeModel
from kaldi_discrim.search.lm_record import write_record
from kaldi_discrim.search.mllr import source_of_mllr
from kaldi_discrim.steps.program_options import with_scoring_opts

_FIRST_ARCHIVE = LATTICES.format(1)


@dataclass(frozen=True, kw_only=True)
class DecodeOptions(Options):
    iter: str | None = option(None, "decode with ITER.mdl, and not with structured.mdl or final.mdl")
    model: str | None = option(None, "the model's file; by default in the directory above <decode-dir>")
    search: BeamOptions = nested(BeamOptions(), "search")
    word_determinize: bool = option(True, "if false, keep a path for each pronunciation and silence in the lattices")
    whole_lm: bool = option(True, "if make-graph had to prune the language model, rescore with the whole one")
    adaptation: UnsupervisedOptions = nested(UnsupervisedOptions(), "speaker adaptation")
    mllr: bool | None = option(
        None, "end by adapting the means to each speaker, and rescoring; by default as the model's system.json says"
    )
    noise: VtsOptions = nested(VtsOptions(), "noise")
    scoring: ScoringOptions = nested(ScoringOptions(), "scoring")
    outputs: TranscriptOptions = nested(TranscriptOptions(), "outputs")
    running: SplitOptions = nested(SplitOptions(), "running")


def decode(graph_dir: Path, data: Path, directory: Path, options: DecodeOptions, console: Console) -> DecodeResult:
    graph, model_dir = GraphDirectory.at(graph_dir), ModelDirectory.for_decoding(directory, options.model, options.iter)
    source = ModelAndData.open(model_dir, data, options.adaptation.transform_dir, options.noise)
    graph.check(model_dir.transitions, model_dir.model_path)
    model_dir.warn_of_network(console)
    only_scores, adaptation = options.scoring.stage > 0, None
    whole_lm = WholeModel.beside(graph) if options.whole_lm and not only_scores else None
    if not only_scores and options.adaptation.adapts(source, console):
        adaptation = UnsupervisedAdaptation(source, graph, options.search, options.adaptation, whole_lm)
    running = options.running
    scoring, system = with_scoring_opts(options.scoring), read_system_file(model_dir.model_path.parent)
    mllr = not only_scores and _takes_mllr(options, source, system)
    second = SecondSystem.beside(model_dir, graph, console) if _may_combine(options, source, directory) else None
    weights = (system.lmwt, system.word_ins_penalty) if system else None
    scorer = DecodeScorer(source.data, graph, scoring, console, running.max_unknown, weights)
    outputs, mbr = options.outputs, scoring.decode_mbr or bool(second)
    writer = TranscriptWriter(outputs, source.data, graph.lang, mbr) if outputs.wanted else None

    # The model's directory is usually the one above, so only what is read of it counts as an input.
    inputs = [data, graph_dir, source.model_path, *source.features.transform_files, *options.adaptation.paths.values()]
    inputs += options.noise.paths
    with claim_output("decode", directory, console, inputs=inputs, replaces=[_FIRST_ARCHIVE]) as claimed:
        with publishing(claimed) as out:
            if only_scores:
                out.keep_earlier()
                names = [path.name for path in job_files(directory, LATTICES)]
            else:
                num_jobs = len(source.features.transform_files) if _holds_transforms(out, source) else running.nj
                jobs = plan_jobs(source.data, num_jobs, out, [LATTICES])
                if adaptation:
                    first = options.adaptation.si_dir or _first_pass(adaptation, directory, scorer, running, console)
                    source = adaptation.adapt(Path(first), jobs, out, running)
                task = LatticePass(
                    source, graph, options.search, word_determinize=options.word_determinize, whole_lm=whole_lm
                )
                task = adaptation.backing_off(task) if adaptation else task
                names = _write_lattices(task, jobs, out, running, mllr=mllr)
            if second:
                if not only_scores:
                    _decode_second(second, data, options, out)
                names, scorer = _combine(model_dir, second, names, scorer, options.search.acwt, out)
            lattices = [*map(out.path, names)]
            decoded = _score(scorer, lattices, options.search.acwt, whole_lm, out)
            if outputs.nbest:
                out.write(NBEST_FILE, nbest_lists(lattices_in(lattices), graph.lang, decoded.weights, outputs.nbest))
        if writer:  # once the lattices are safe, so that --stage 1 can try again
            published = lattices_in(directory / name for name in names)
            writer.write(published, model_dir.transitions, decoded.weights, running.max_skipped, console)
        scorer.run_script(directory, running.cmd)
    return decoded


def _is_usual(options: DecodeOptions, source: ModelAndData) -> bool:
    """Whether the model decodes as it did in `build`'s validation, so that what was chosen there applies."""
    is_final = source.model_path.name == MODEL and not options.adaptation.final_model
    return is_final and options.adaptation.fmllr is not False and not source.vts


def _takes_mllr(options: DecodeOptions, source: ModelAndData, system: SystemInfo | None) -> bool:
    if options.mllr is None:
        return bool(system and system.mllr and _is_usual(options, source))
    if options.mllr:
        check_mllr(source)
    return options.mllr


def _may_combine(options: DecodeOptions, source: ModelAndData, directory: Path) -> bool:
    """Any given transforms or first pass are the first model's, and a scoring script reads only its lattices."""
    if options.scoring.stage > 0:
        return (directory / COMBINED.format(1)).exists()
    is_for_first = options.adaptation.paths or source.transforms or options.scoring.scoring_script
    return _is_usual(options, source) and not is_for_first


def _decode_second(second: SecondSystem, data: Path, options: DecodeOptions, out: Result) -> None:
    out.console.say(f"Now with {(model := second.model_dir.model_path)}:")
    options = replace(options, model=str(model), scoring=ScoringOptions(skip_scoring=True), outputs=TranscriptOptions())
    decode(second.graph.directory, data, out.directory / SECOND, options, out.console)
    out.keep([SECOND, f"{SECOND}.si"])


def _combine(
    first: ModelDirectory, second: SecondSystem, names: list[str], scorer: DecodeScorer, acwt: float, out: Result
) -> tuple[list[str], DecodeScorer]:
    """Scores the first model alone, in first/, and joins the lattices of both at the weights that it chose."""
    lattices, combiner = [*map(out.path, names)], Combiner(first.transitions, second.model_dir.transitions)
    with out.stage("first") as alone:
        weights = scorer.write(lattices, acwt, alone, Console()).weights
    out.console.say(f"Combined the lattices of both models. The first one's own result is in {alone.directory}.")
    return write_combined(lattices, out.directory / SECOND, combiner, weights, out), scorer.for_combination(weights)


def _first_pass(
    adaptation: UnsupervisedAdaptation, last: Path, scorer: DecodeScorer, running: SplitOptions, console: Console
) -> Path:
    """Decodes and scores without transforms. As in Kaldi, the output goes to the directory `last` with .si added."""
    task, directory = adaptation.first_pass, Path(f"{os.path.normpath(last)}.si")
    console.say(f"First pass, with {task.source.model_path} and no transforms:")
    inputs = [task.source.data.directory, task.graph.directory, task.source.model_path]
    with claim_output("decode", directory, console, inputs=inputs, replaces=[_FIRST_ARCHIVE]) as claimed:
        with publishing(claimed) as out:
            jobs = plan_jobs(task.source.data, running.nj, out, task.files)
            lattices = [*map(out.path, _write_lattices(task, jobs, out, running))]
            _score(scorer, lattices, task.options.acwt, task.whole_lm, out)
        scorer.run_script(directory, running.cmd)
    return directory


def _write_lattices(
    task: LatticePass, jobs: Jobs, out: Result, running: SplitOptions, *, mllr: bool = False
) -> list[str]:
    """Writes the lattices and the fMLLR transforms that they were made with, and returns the archives' names."""
    with out.stage("mllr") if mllr else nullcontext(out) as searched:
        totals = run_pass(task, jobs, searched, running)
    if mllr:
        _rescore_with_mllr(task, searched.directory, jobs, out, running)
    if _holds_transforms(out, task.source):
        out.keep(path.name for path in task.source.features.transform_files)
    else:
        task.source.write_transforms(out, jobs)
    remove_error_rates(out, with_details=out.is_new(_FIRST_ARCHIVE))
    rescored = ", and rescored them with the whole language model" if task.whole_lm else ""
    out.console.say(f"Decoded {totals}{rescored}. Wrote {out.directory}.")
    return [LATTICES.format(job) for job in range(1, len(jobs) + 1)]


def _rescore_with_mllr(task: LatticePass, searched: Path, jobs: Jobs, out: Result, running: SplitOptions) -> None:
    source, lattices = source_of_mllr(task.source.model_dir), JobFiles(searched, LATTICES)
    totals = run_pass(MllrPass(task.source, source, lattices, task.options.acwt), jobs, out, running)
    out.console.say(f"MLLR rescored the {totals.sums['adapted']:,} utterances whose speakers have enough speech.")


def _score(
    scorer: DecodeScorer, lattices: list[Path], acwt: float, whole_lm: WholeModel | None, out: Result
) -> DecodeResult:
    decoded = scorer.write(lattices, acwt, out, out.console)
    if whole_lm:
        write_record(out, whole_lm.model(), decoded.hypotheses, whole_lm.lang)
    return decoded


def _holds_transforms(out: Result, source: ModelAndData) -> bool:
    """Whether --transform-dir is the decode directory, whose trans.N and num_jobs must then be kept."""
    return source.transform_dir is not None and real_path(source.transform_dir) == real_path(out.directory)
