"""Checks a training run's inputs for errors and unusable utterances, without training."""

from collections.abc import Mapping
from typing import Any

from kaldi_discrim.cache.corpus import Corpus, Inputs
from kaldi_discrim.cache.summary import announce
from kaldi_discrim.io.files import require_file
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.local import LocalRunner
from kaldi_discrim.stats.session import compile_corpus
from kaldi_discrim.training.recipe import defaults_for_corpus
from kaldi_discrim.training.settings import resolve
from kaldi_discrim.training.validation import Validation


def check(inputs: Inputs, preset: str | None, given: Mapping[str, Any], console: Console) -> None:
    """Lists the utterances that training would skip, and raises any error that its inputs would cause."""
    corpus = Corpus(inputs, resolve(preset, given))
    options = resolve(preset, defaults_for_corpus(corpus, preset, given, console))
    for warning in options.without_effect(given):
        console.warn(warning)
    Validation(corpus, options).check(console)
    require_file(corpus.model_dir.tree_path)
    with Pool(options.num_threads) as pool:
        summary = compile_corpus(
            corpus, LocalRunner(corpus, options.needs, None, pool, range(len(corpus.jobs))), console
        )
    for key, reason in summary.skipped.items():
        console.say(f"{key}: {reason}")
    announce(summary, corpus, options.max_skipped, console)
    console.say(f"Training would use {summary.utterances:,} utterances, and skip {len(summary.skipped):,}.")
