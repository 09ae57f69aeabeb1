"""Trains a log-linear model over the scores of fixed HMMs."""

import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.cache.corpus import Corpus, Inputs
from kaldi_discrim.cache.files import Cache
from kaldi_discrim.criteria import parse_criterion, parse_terms
from kaldi_discrim.dirs.model import MODEL, STRUCTURED_MODEL, write_final_model
from kaldi_discrim.dirs.output import DirectoryWriter
from kaldi_discrim.dirs.result import publishing
from kaldi_discrim.dirs.vts import check_plain, choose_vts, record_vts
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import naming
from kaldi_discrim.lattice.batch import TrainingBatch
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.local import LocalRunner
from kaldi_discrim.stats.session import compile_and_announce
from kaldi_discrim.structured.describe import ByPhone, ByWord
from kaldi_discrim.structured.file import write_structured_model
from kaldi_discrim.structured.optimiser import maximise
from kaldi_discrim.structured.system import LogLinear, StructuredModel
from kaldi_discrim.training.log_linear.adaptive import train_with_vts
from kaldi_discrim.training.log_linear.design import design
from kaldi_discrim.training.log_linear.examples import Example, Examples
from kaldi_discrim.training.log_linear.options import StructuredOptions
from kaldi_discrim.training.output import claim_afresh, copy_adaptation_models, copy_settings, copy_transforms
from kaldi_discrim.training.recipe import check_corpus, why_no_words
from kaldi_discrim.training.validation import Validation

# The penalty per phone or word of speech, and per unit of the criterion's tau. Chosen on development speakers.
_PENALTY = 1e-4


def train_structured(inputs: Inputs, directory: Path, given: Mapping[str, Any], console: Console) -> None:
    options = StructuredOptions.of(given)
    options = replace(options, criterion=_conditional(options.criterion))
    corpus = Corpus(inputs, options.for_lattices)
    if "criterion" not in given and (reason := why_no_words(corpus)):
        console.warn(f"training on phones, with --criterion mpe: {reason}")
        options = replace(options, criterion="mpe")
    shared = options.for_lattices
    if vts := choose_vts(options.noise, corpus.model_dir):
        check_plain(corpus.features, vts)
    elif options.vat_iters:
        raise DiscrimError("--vat-iters needs --vts true")
    validation = Validation(corpus, shared)
    check_corpus(corpus, shared, console, noisy=bool(vts))
    validation.check(console, noisy=bool(vts))

    with (
        claim_afresh("train-structured", directory, corpus, options, console, [STRUCTURED_MODEL]) as out,
        Pool(options.num_threads) as pool,
        _scratch(directory / ".store") as scratch,
    ):
        console = out.console
        runner = LocalRunner(corpus, shared.with_ml().needs, Cache(scratch), pool, range(len(corpus.jobs)))
        compile_and_announce(corpus, runner, shared.max_skipped, console, directory)

        def batches() -> Iterator[TrainingBatch]:
            return filter(None, (load() for load in runner.batches()))

        model = train_with_vts(corpus.model, vts, batches, options.vat_iters, console) if vts else corpus.model
        system, describe = (
            StructuredModel(model, vts),
            design(corpus, model, (batch.lattices for batch in batches()), options),
        )
        console.say(f"The log-linear model has {describe.shape[0]:,} classes, with {describe.shape[1]} weights each.")

        held_out = frozenset(validation.held_out)
        with console.progress("Features", corpus.num_utterances) as advance:

            def save(numbered: tuple[int, TrainingBatch]) -> Path:
                number, batch = numbered
                path = Example.of(batch, system, describe, held_out).save(scratch / f"{number}.example")
                advance(len(batch.keys))
                return path

            examples = Examples(list(pool.map(save, enumerate(batches()))), system, corpus.lang.phones, options, pool)
        weights = _search(
            examples, describe.shape, _validator(validation, system, describe, pool, console), options, console
        )
        if validation.held_out:
            console.say("The validation WER shows no gain, since the HMMs have probably seen those speakers.")
        with publishing(out) as result:
            _write(result, corpus, replace(system, log_linear=LogLinear(describe, weights)))
        console.say(f"Wrote {directory / STRUCTURED_MODEL}. The HMMs alone are {directory / MODEL}.")


def _write(out: DirectoryWriter, corpus: Corpus, system: StructuredModel) -> None:
    copy_settings(out, corpus)
    copy_transforms(out, corpus)
    copy_adaptation_models(out, corpus)
    record_vts(out, system.vts)
    out.save(STRUCTURED_MODEL, write_structured_model, system)
    write_final_model(out, system.model)


def _conditional(criterion: str) -> str:
    """Replaces mmi by cml, and rejects criteria that are not normalised over the lattice and so have no maximum."""
    terms = parse_terms(criterion)
    if unbounded := {"ml", "h-criterion"} & {name for name, _ in terms}:
        raise DiscrimError(f"--criterion {min(unbounded)} has no maximum for a log-linear model; use cml")
    return ",".join(f"{'cml' if name == 'mmi' else name}:{weight}" for name, weight in terms)


@contextmanager
def _scratch(directory: Path) -> Iterator[Path]:
    shutil.rmtree(directory, ignore_errors=True)
    with naming(directory):
        directory.mkdir()
    try:
        yield directory
    finally:
        shutil.rmtree(directory, ignore_errors=True)


def _validator(
    validation: Validation, system: StructuredModel, describe: ByPhone | ByWord, pool: Pool, console: Console
) -> Callable[[Floats], float] | None:
    """Returns a function from weights to the validation WER, or None if there is no validation set."""
    if not validation:
        console.warn("there are no validation speakers, so training cannot stop early")
        return None
    validation.compile(pool, console)
    batches = validation.decoded.map(lambda batch: describe(system.acoustics(batch)))
    return lambda weights: validation.errors_of([described.rescored(weights) for described in batches])


def _search(
    examples: Examples,
    shape: tuple[int, int],
    errors_of: Callable[[Floats], float] | None,
    options: StructuredOptions,
    console: Console,
) -> Floats:
    """Optimises the weights. Returns those with the lowest validation WER or, with no validation, the last."""
    tried: list[Floats] = []
    errors: list[float] = []

    def carry_on(scaled: Floats, objective: float) -> bool:
        tried.append(scaled / options.acwt)
        errors.append(errors_of(tried[-1]) if errors_of else -len(tried))
        line = f"After {len(tried) - 1} iterations: objf is {objective / examples.size:.6f}"
        if errors_of:
            line += f", validation WER {errors[-1]:.2f}%"
        console.say(line)
        return len(errors) - 1 - int(np.argmin(errors)) < options.patience

    carry_on(np.zeros(shape), examples.objective(np.zeros(shape))[0])
    spread = examples.spread(shape)
    tau = options.regularisation * _PENALTY * parse_criterion(options.criterion).tau * spread.counts.sum()
    maximise(examples.objective, spread, tau, options.num_iters, carry_on)
    if (best := int(np.argmin(errors))) == 0 and options.num_iters:
        console.warn("no iteration helped, so the model gives the scores of its HMMs")
    console.say(f"Keeping the weights after {best} iterations.")
    return tried[best]
