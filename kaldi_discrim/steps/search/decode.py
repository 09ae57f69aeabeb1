"""Decodes a data directory and scores the result, as steps/decode.sh and steps/decode_fmllr.sh do."""

import os
import shlex
import subprocess
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.job_files import job_files
from kaldi_discrim.dirs.links import real_path
from kaldi_discrim.dirs.output import Output, claim_output
from kaldi_discrim.dirs.splits import split
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.model import STRUCTURED_FILE
from kaldi_discrim.io.files import naming
from kaldi_discrim.io.reader import encode
from kaldi_discrim.options import option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.scoring.best_paths import ErrorsAtWeights, WeightOptions, best_paths
from kaldi_discrim.scoring.references import FilterOptions, References
from kaldi_discrim.search.decoder import BeamOptions
from kaldi_discrim.steps.noise import VtsOptions
from kaldi_discrim.steps.search.fmllr_passes import FmllrPasses, FmllrPassOptions
from kaldi_discrim.steps.search.jobs import SplitOptions
from kaldi_discrim.steps.search.lattices import LATTICES, make_lattices
from kaldi_discrim.steps.search.system import System, SystemPaths

HYPOTHESES = "hyp.txt"


@dataclass(frozen=True, kw_only=True)
class ModelOptions(BeamOptions):
    iter: str | None = option(None, "decode with ITER.mdl, and not with structured.mdl or final.mdl")
    model: str | None = option(None, "the model's file; by default in the directory above <decode-dir>")


@dataclass(frozen=True, kw_only=True)
class ScoringOptions(FilterOptions, WeightOptions):
    skip_scoring: bool = option(False, "do not count errors, even if there are transcripts")
    scoring_script: str | None = option(None, "a script such as local/score.sh, to count the errors in our place")
    scoring_opts: str | None = option(None, "options for that script")
    stage: int = option(0, "if above 0, keep the lattices that are there, and only score them")


@dataclass(frozen=True, kw_only=True)
class DecodeOptions(ModelOptions, FmllrPassOptions, VtsOptions, ScoringOptions, SplitOptions):
    pass


@dataclass(frozen=True, eq=False)
class DecodeResult:
    hypotheses: dict[str, list[str]]
    best: ErrorsAtWeights | None  # if we counted the errors


def decode(
    graph_dir: Path, data: Path, directory: Path, options: DecodeOptions, console: Console, *, may_adapt: bool = True
) -> DecodeResult:
    graph, system = GraphDirectory(graph_dir), _open_system(data, directory, options)
    graph.check(system.model.transitions, system.model_path)
    adapts = may_adapt and options.stage <= 0 and options.adapts(system, console)
    if adapts:
        system.check_without_vts()
    passes = FmllrPasses(system, graph, options, options) if adapts else None
    script = None if options.skip_scoring else options.scoring_script
    if script and not os.access(script, os.X_OK):
        console.warn(f"there is no program {script}, so the errors are counted without it")
        script = None
    counts_errors = (data / "text").exists() and not (options.skip_scoring or script)
    references = References(system.data, graph.lang, options, console) if counts_errors else None

    # The model's directory is usually the one above, so only what is read of it is an input.
    inputs = [data, graph_dir, system.model_path, *system.features.transform_files]
    inputs += options.fmllr_inputs if adapts else []
    with claim_output("decode", directory, console, inputs=inputs, replaces=[LATTICES.format(1)]) as out:
        if options.stage <= 0:
            # Transforms that are here already stay as they are, and so must the num_jobs that counts them.
            has_transforms = options.transform_dir and real_path(Path(options.transform_dir)) == real_path(directory)
            jobs = split(system.data, len(system.features.transform_files) if has_transforms else options.nj)
            if passes:
                first_pass = Path(options.si_dir or _first_pass(passes, graph_dir, data, directory, options, console))
                system = passes.adapted_after(first_pass, jobs, out)
            tally = make_lattices(system, graph, jobs, out, options, options, allow_partial=True)
            if not has_transforms:
                system.write_transforms(out, jobs)
            out.console.say(f"Decoded {tally}. Wrote {directory}.")
        decoded = _write_hypotheses(graph, references, out, options)
        if script:
            _run_script(script, data, graph_dir, directory, options)
    return decoded


def _first_pass(
    passes: FmllrPasses, graph_dir: Path, data: Path, directory: Path, options: DecodeOptions, console: Console
) -> Path:
    """It is a whole decode of its own, and goes where Kaldi puts it."""
    directory, model = Path(f"{os.path.normpath(directory)}.si"), str(passes.unadapted.model_path)
    console.say(f"First pass, with {model} and no transforms:")
    decode(graph_dir, data, directory, replace(options, **asdict(passes.beams), model=model), console, may_adapt=False)
    return directory


def _open_system(data: Path, directory: Path, options: DecodeOptions) -> System:
    """As in Kaldi, the feature settings are in the directory above. With --model they may be beside that instead."""
    above = Path(os.path.normpath(directory / ".."))
    usual = STRUCTURED_FILE if (above / STRUCTURED_FILE).exists() else "final.mdl"
    model = Path(options.model or above / (f"{options.iter}.mdl" if options.iter else usual))
    if not (options.model or model.exists()):
        raise DiscrimError(f"{model}: no such file. <decode-dir> goes within the model's directory, or give --model")
    model_dir = model.parent if (model.parent / "tree").exists() or not (above / "tree").exists() else above
    return System(
        SystemPaths(str(data), str(model), str(model_dir), options.transform_dir, VtsOptions.sharing(options))
    )


def _write_hypotheses(
    graph: GraphDirectory, references: References | None, out: Output, options: DecodeOptions
) -> DecodeResult:
    """Those at the weights with the fewest errors, or else at the search's own. Error rates go where Kaldi's do."""
    search_weights = options.lmwt or 1 / options.acwt, options.word_ins_penalty or 0.0
    found = best_paths(job_files(out.directory, LATTICES), options.weights if references else [search_weights])
    spelt = {
        weights: {key: graph.lang.spell(words) for key, words in paths.items()} for weights, paths in found.items()
    }
    best, hypotheses = None, next(iter(spelt.values()))
    stale = {path.name for path in out.directory.glob("wer_*") if path.is_file()}
    if references:
        tried = [ErrorsAtWeights(*weights, references.score(each)) for weights, each in spelt.items()]
        for each in tried:
            out.write(name := f"wer_{each.lmwt:g}_{each.word_penalty}", encode(each.scored.report()), durable=False)
            stale.discard(name)
        best = min(tried, key=lambda each: each.scored.errors.total)
        hypotheses = spelt[best.lmwt, best.word_penalty]
        out.console.say(f"{best.scored} lmwt {best.lmwt:g}, penalty {best.word_penalty:g}")
        if best.scored.absent:
            out.console.say(best.scored.coverage)
    for name in stale if options.stage <= 0 else ():  # they may be of other lattices
        out.remove(name)
    out.write(HYPOTHESES, encode("".join(" ".join((key, *words)) + "\n" for key, words in hypotheses.items())))
    return DecodeResult(hypotheses, best)


def _run_script(script: str, data: Path, graph_dir: Path, directory: Path, options: DecodeOptions) -> None:
    arguments = ["--cmd", options.cmd or "run.pl", *(options.scoring_opts or "").split(), data, graph_dir, directory]
    with naming(script):
        status = subprocess.call(command := [os.path.join(".", script), *map(str, arguments)])
    if status:
        raise DiscrimError(f"the lattices are written, but {shlex.join(command)} failed with status {status}")
