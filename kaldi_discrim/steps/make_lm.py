"""Estimates an n-gram language model from text, mixes it with others, prunes it, and writes it as an ARPA file."""

import math
from collections.abc import Collection, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
from isal import igzip

from kaldi_discrim.checks.vocabularies import (
    Named,
    check_coverage,
    check_letter_case,
    conformed,
    is_unknown_word,
    read_model,
    read_sentences,
    respelled,
)
from kaldi_discrim.errors import ArgumentError, DiscrimError
from kaldi_discrim.formats.arpa import arpa_blocks
from kaldi_discrim.formats.sentences import is_arpa, read_vocabulary, transcripts_in
from kaldi_discrim.io.files import naming, writing_through
from kaldi_discrim.io.text import fields, read_lines
from kaldi_discrim.lm.distributions import Distributions
from kaldi_discrim.lm.kneser_ney import kneser_ney
from kaldi_discrim.lm.mixing import best_weights, mix
from kaldi_discrim.lm.ngrams import END_ID, MARKS, Ngrams
from kaldi_discrim.lm.perplexity import Fit, log_probs
from kaldi_discrim.lm.pruning import prune
from kaldi_discrim.lm.text import RESERVED, Text
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.console import Console

_UNKNOWN = ("<unk>", "<UNK>")


@dataclass(frozen=True, kw_only=True)
class MakeLmOptions(Options):
    order: int = option(
        3, "the number of words in the longest n-grams that are estimated from the text", at_least=1, at_most=20
    )
    vocabulary: str | None = option(None, "a words.txt, or a list of words; by default all the words of the inputs")
    unknown_word: str | None = option(
        None, "the word that stands for all others; by default that of oov.txt beside the vocabulary, or <unk>"
    )
    mix: str | None = option(None, "ARPA files to mix, with each other and with the text's model, separated by commas")
    weights: str | None = option(None, "their weights and then the text's, separated by commas; by default equal")
    tune_on: str | None = option(None, "held-out text or a data directory, on which the best weights are found")
    test_on: str | None = option(None, "text or a data directory, on which the perplexity is reported")
    max_ngrams: int | None = option(None, "prune to this many n-grams, of all orders together", at_least=1)


def make_lm(source: Path | None, output: Path, options: MakeLmOptions, console: Console) -> Ngrams:
    arpa_paths = [Path(name) for name in (options.mix or "").split(",") if name]
    if not source and not arpa_paths:
        raise ArgumentError("make-lm needs a text or --mix, and then the file to write")
    weights = _given_weights(options, [*arpa_paths, *filter(None, [source])])
    words_path = Path(options.vocabulary) if options.vocabulary else None
    held_out = [Path(name) for name in (options.tune_on, options.test_on) if name]
    texts = [transcripts_in(path) or path for path in (source, *held_out) if path]
    _check_output(output, [*texts, *arpa_paths, *filter(None, [words_path])], may_be_text=not source)

    vocabulary = read_vocabulary(words_path) if words_path else None
    tests = {path: read_sentences(path, console) for path in held_out}
    text = read_sentences(source, console) if source else None
    models = [(path, read_model(path, console)) for path in arpa_paths]
    words = chain(*(ngrams.words for _, ngrams in models), text.words if text else ())
    unknown = _unknown_word(options.unknown_word, words_path, vocabulary, words)
    models = [(model[0], conformed(model, unknown, vocabulary, console)) for model in models]
    if text:
        if vocabulary and unknown not in vocabulary:
            remedy = "If it has another, name it with --unknown-word"
            console.warn(f"{words_path} lacks {unknown}, which is added. {remedy}")
        text = replace(text, words=respelled(text.words, unknown)) if models else text
        check_coverage(text, vocabulary or set(text.words) - RESERVED, texts[0], words_path, unknown, console)
        models.append((texts[0], kneser_ney(text.within(vocabulary, unknown), options.order)))
        for warning in models[-1][1].warnings:
            console.warn(f"{texts[0]}: {warning}")

    if arpa_paths and options.tune_on:
        weights = _tuned_weights(models, held_out[0], tests[held_out[0]], unknown)
    ngrams = _mixed(models, weights, console) if arpa_paths else models[0][1]
    models.clear()
    if options.max_ngrams:
        ngrams = _pruned(ngrams, options.max_ngrams, console)
    _write(ngrams, output)
    sizes = ", ".join(f"{len(level):,} {order}-grams" for order, level in enumerate(ngrams.levels, 1))
    console.say(f"Wrote {output}: {sizes}{f', from {_extent(text)}' if text and not arpa_paths else ''}.")
    for path, test in tests.items():
        fit = Fit.of(ngrams, test, unknown)
        share = f"{fit.unknown:,} of its {fit.words:,} words ({fit.unknown / fit.words:.2%})"
        console.say(f"{path}: perplexity {fit.perplexity:,.2f}, leaving out the {share} that are unknown.")
    return ngrams


def _given_weights(options: MakeLmOptions, sources: Sequence[Path]) -> list[float]:
    """Returns a weight for each source, scaled to sum to one."""
    if options.weights is None:
        return [1 / len(sources)] * len(sources)
    if options.tune_on:
        raise ArgumentError("--tune-on finds the weights, so it cannot go with --weights. For perplexity use --test-on")
    try:
        weights = [float(weight) for weight in options.weights.replace(",", " ").split()]
    except ValueError:
        raise ArgumentError(f"--weights must be numbers, such as 0.7,0.3, not {options.weights}") from None
    if len(weights) != len(sources):
        names = ", ".join(map(str, sources))
        raise ArgumentError(f"--weights must have a number for each of {names}, but it has {len(weights)}")
    if min(weights) < 0 or not 0 < sum(weights) < math.inf:
        raise ArgumentError(f"--weights must be finite, not negative and not all 0, but they are {options.weights}")
    return [weight / sum(weights) for weight in weights]


def _tuned_weights(models: Sequence[Named], path: Path, text: Text, unknown: str) -> list[float]:
    text = text.within(chain.from_iterable(ngrams.words for _, ngrams in models), unknown)
    if np.all((text.tokens < len(MARKS)) | (text.tokens == text.words.index(unknown))):
        raise DiscrimError(f"{path} has none of the models' words, so it cannot tune them. Check its letter case")
    scores = [log_probs(Distributions.of(ngrams).ngrams(), text, unknown) for _, ngrams in models]
    return best_weights(10 ** np.column_stack(scores))


def _mixed(models: Sequence[Named], weights: Sequence[float], console: Console) -> Ngrams:
    """A model of weight 0 is left out, with its words."""
    check_letter_case(models)
    if len(models) > 1:
        shown = (f"{weight:.4g} for {path}" for (path, _), weight in zip(models, weights, strict=True))
        console.say(f"The weights are {', '.join(shown)}.")
    used = [Distributions.of(ngrams) for (_, ngrams), weight in zip(models, weights, strict=True) if weight]
    return mix(used, [weight for weight in weights if weight])


def _pruned(ngrams: Ngrams, max_ngrams: int, console: Console) -> Ngrams:
    if max_ngrams < len(ngrams.words):
        raise DiscrimError(
            f"--max-ngrams is {max_ngrams:,}, but the model has {len(ngrams.words):,} words, and each keeps its 1-gram."
            " Allow more, or give a smaller --vocabulary"
        )
    if ngrams.size > max_ngrams:
        console.say(f"Pruning {ngrams.size:,} n-grams to {max_ngrams:,}.")
    return prune(ngrams, max_ngrams)


def _extent(text: Text) -> str:
    sentences = np.count_nonzero(text.tokens == END_ID)
    return f"{len(text.tokens) - 2 * sentences:,} words in {sentences:,} sentences"


def _check_output(output: Path, inputs: list[Path], *, may_be_text: bool) -> None:
    """A lone path may be a text, after which the output was forgotten."""
    if output.is_dir():
        raise DiscrimError(f"{output} is a directory. Name the file to write, such as {output / 'lm.arpa.gz'}")
    if output.is_file() and any(path.exists() and output.samefile(path) for path in inputs):
        raise DiscrimError(f"{output} is an input, so it cannot be the output too. Name another file")
    if may_be_text and output.is_file() and output.stat().st_size and not is_arpa(output):
        raise DiscrimError(f"{output} would be overwritten, but it is no ARPA file. Name the file to write after it")


def _unknown_word(
    given: str | None, words_path: Path | None, vocabulary: Collection[str] | None, words: Iterable[str]
) -> str:
    """Unless it is given, it is the vocabulary's, or with no vocabulary the first among the inputs' `words`."""
    if given is not None:
        if given.split() != [given]:
            raise DiscrimError(f"--unknown-word must be one word, not {given!r}")
        return given
    if vocabulary is None:
        return next(filter(is_unknown_word, words), _UNKNOWN[0])
    oov = words_path.with_name("oov.txt") if words_path else None
    of_lang = [fields(line)[0] for _, line in read_lines(oov)] if oov and oov.exists() else []
    return next((word for word in (*of_lang, *_UNKNOWN) if word in vocabulary), _UNKNOWN[0])


def _write(ngrams: Ngrams, path: Path) -> None:
    with naming(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    with (
        writing_through(path) as file,
        igzip.IGzipFile("", "wb", fileobj=file, mtime=0) if path.suffix == ".gz" else nullcontext(file) as stream,
    ):
        for block in arpa_blocks(ngrams):
            stream.write(block)
