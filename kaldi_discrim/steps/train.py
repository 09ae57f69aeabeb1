"""Trains a model discriminatively from existing alignments and denominator lattices."""

import shlex
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from kaldi_discrim.cache import fingerprint
from kaldi_discrim.cache.corpus import Corpus, Inputs
from kaldi_discrim.checks.new_speech import advice_to_adapt
from kaldi_discrim.criteria import parse_criterion
from kaldi_discrim.dirs.job_files import ALIGNMENTS, JobFiles
from kaldi_discrim.dirs.model import MODEL, STRUCTURED_MODEL
from kaldi_discrim.io.files import digest
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.session import compile_and_announce, open_runner
from kaldi_discrim.training.experiment import REPORT, Experiment, Run, replaced_by_training
from kaldi_discrim.training.fmpe import FmpeLoop
from kaldi_discrim.training.history import RunHistory
from kaldi_discrim.training.loop import Loop
from kaldi_discrim.training.output import claim_model_directory, refuse
from kaldi_discrim.training.recipe import advice_on_adaptation, defaults_for_corpus, options_of_existing_run
from kaldi_discrim.training.report import headline, render_report
from kaldi_discrim.training.settings import RunOptions, TrainOptions, resolve
from kaldi_discrim.training.state import State
from kaldi_discrim.training.validation import Validation

# These options may change when a run continues. Files named by options are compared by their contents instead.
_FREE = {
    *(field.name for field in fields(RunOptions)),
    *("num_iters", "patience", "dev_data", "dev_lats", "num_lats", "lm", "lattice_lm", "extra_lats", "prior_model"),
    "ubm",
}


def train(
    inputs: Inputs,
    directory: Path,
    preset: str | None,
    given: Mapping[str, Any],
    console: Console,
    *,
    advise: bool = True,
    prepared_with: Mapping[str, Any] | None = None,
) -> None:
    """Starts or continues training. With `advise`, it ends by saying where the report is and what to run next.

    `prepared_with` has the options and checksums that the alignments and lattices were made with, to bind the run too.
    """
    recipe, chosen = options_of_existing_run(directory, preset, given)
    corpus = Corpus(inputs, resolve(preset, chosen))
    corpus.model_dir.warn_of_network(console)
    options = resolve(preset, defaults_for_corpus(corpus, preset, chosen, console))
    for warning in options.without_effect(given):
        console.warn(warning)
    validation = Validation(corpus, options)
    validation.check(console)
    loop_type = FmpeLoop if options.fmpe else Loop
    sources = fingerprint.of_corpus(corpus)
    others = {"<ali-dir>/tree": digest(corpus.model_dir.tree_path), **validation.fingerprints}
    others |= loop_type.check_inputs(corpus, options)
    if options.prior_model:
        others["--prior-model"] = digest(options.prior_model)
    binding = {name: value for name, value in asdict(options).items() if name not in _FREE}
    run = Run({**binding, **(prepared_with or {})}, sources | others, corpus.adapted, recipe)

    refuse(directory, STRUCTURED_MODEL)
    replaces = replaced_by_training(directory, max(options.stage or 0, 0), options.total_iters)
    with (
        claim_model_directory("train", directory, corpus, options, console, replaces) as out,
        Pool(options.num_threads) as pool,
    ):
        console, experiment = out.console, Experiment(out, run)
        experiment.take_over(options.stage, options.total_iters)
        start, cv = None, bool(validation.held_out and options.cross_validation)
        if run.history.next_iteration:
            console.say(f"Continuing from {experiment.model_path(run.history.next_iteration)}.")
            start = experiment.load(run.history.next_iteration, corpus, cv=cv)

        with open_runner(corpus, options.needs, options, sources, pool, directory) as runner:
            loop = loop_type(corpus, options, runner, validation, pool, console)
            summary = compile_and_announce(corpus, runner, options.max_skipped, console, directory)
            alignments = JobFiles(inputs.ali, ALIGNMENTS)
            if advice := advice_to_adapt(summary.frames, alignments, corpus.features, corpus.model):
                console.warn(advice)
            if validation:
                validation.compile(pool, console)
            elif options.held_out:
                console.warn("there are too few speakers to hold any out, so training cannot stop early")

            if start is None:
                first = loop.first_checkpoint()
                start = State(first, first if cv else None)
            experiment.begin(corpus, start.main)
            for state in loop.run(start, run.history, lambda history: console.say(_describe_start(history))):
                line = _describe(run.history, options)
                experiment.save_iteration(state, line)
                console.say(line)  # only after saving, so that a new run continues from any iteration shown

        advice = advice_on_adaptation(corpus)
        experiment.finish(render_report(directory, options, summary, run.history, corpus.data, advice))
        best = run.history.best_model()
        if validation and best == 0 and options.total_iters:
            console.warn("no iteration lowered the validation WER, so final.mdl is the starting model")
        if new_transitions := "t" in options.update_flags:
            console.warn("transition probabilities live in the decoding graph: make it again to use them")
        transform = f", and final.fmpe, which is {best}.fmpe" if options.fmpe else ""
        console.say(f"Wrote {directory / MODEL}, which is {best}.mdl{transform}. {headline(run.history, options)}.")
        if advise:
            console.say(_next_steps(inputs, directory, new_transitions))


def _next_steps(inputs: Inputs, directory: Path, new_transitions: bool) -> str:
    lang, out = (shlex.quote(str(path)) for path in (inputs.lang, directory))
    old_graph = "" if new_transitions else "; a graph that you have for this tree will do too"
    return (
        f"The report is {directory / REPORT}. Next, decode{old_graph}:\n"
        f"  kaldi-discrim make-graph {lang} {out} {out}/graph\n"
        f"  kaldi-discrim decode {out}/graph <test-data> {out}/decode"
    )


def _describe_start(history: RunHistory) -> str:
    model = f"{history.first}.mdl" if history.first else "Before training"
    return f"{model}: validation WER {history.first_validation_wer:.2f}%"


def _describe(history: RunHistory, options: TrainOptions) -> str:
    """Returns Kaldi's log line for the last iteration, followed by any shortened step and the validation WER."""
    iteration = history.iterations[-1]
    title = parse_criterion(options.criterion).title
    if iteration.iteration in options.feature_iterations:
        title = f"feature-space {title}"
    line = f"Iteration {iteration.iteration}: objf was {iteration.objf:.6f}"
    line += f", {title} auxf change was {iteration.auxf_change:.6g}"
    if iteration.step != options.step:
        line += f", step shortened to {iteration.step:g}"
    if iteration.validation_wer is not None:
        line += f", validation WER {iteration.validation_wer:.2f}%"
        if history.first_validation_wer is not None:
            when = f"for {history.first}.mdl" if history.first else "before training"
            line += f" ({history.first_validation_wer:.2f}% {when})"
    return line
