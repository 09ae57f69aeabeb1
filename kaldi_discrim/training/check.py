"""Looks for everything that would stop training or cost it utterances, and trains nothing."""

from collections.abc import Mapping
from typing import Any

from kaldi_discrim.io.files import digest
from kaldi_discrim.training.console import Console
from kaldi_discrim.training.corpus import Corpus, Inputs
from kaldi_discrim.training.recipe import fitted
from kaldi_discrim.training.session import announce, compile_corpus
from kaldi_discrim.training.settings import resolve
from kaldi_discrim.training.threads import Pool
from kaldi_discrim.training.worker import Worker


def check(inputs: Inputs, preset: str | None, given: Mapping[str, Any], console: Console) -> None:
    """Names each utterance that training would skip, and raises what training would raise."""
    corpus = Corpus(inputs, resolve(preset, given))
    options = resolve(preset, fitted(corpus, preset, given, console))
    for warning in options.without_effect(given):
        console.warn(warning)
    digest(inputs.ali / "tree")
    with Pool(options.num_threads) as pool:
        summary = compile_corpus(corpus, Worker(corpus, options.needs, None, pool, range(len(corpus.jobs))), console)
    for key, reason in summary.skipped.items():
        console.say(f"{key}: {reason}")
    announce(summary, corpus, options, console)
    console.say(f"Training would use {summary.utterances:,} utterances, and skip {len(summary.skipped):,}.")
