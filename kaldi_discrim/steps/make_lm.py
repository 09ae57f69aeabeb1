"""Estimates an n-gram language model from text, and writes it as an ARPA file."""

from collections.abc import Collection
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from isal import igzip

from kaldi_discrim.dirs.sentences import read_text, read_vocabulary, transcripts_in
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.arpa import arpa_blocks
from kaldi_discrim.io.files import naming, writing_through
from kaldi_discrim.io.text import fields, read_lines
from kaldi_discrim.lm.kneser_ney import kneser_ney
from kaldi_discrim.lm.ngrams import BEGIN_ID, END_ID, MARKS, Ngrams
from kaldi_discrim.lm.text import EPSILON, RESERVED, Text
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.console import Console

_UNKNOWN = ("<unk>", "<UNK>")


@dataclass(frozen=True, kw_only=True)
class MakeLmOptions(Options):
    order: int = option(3, "the number of words in the longest n-grams", at_least=1, at_most=20)
    vocabulary: str | None = option(None, "a words.txt, or a list of words; by default the words of the text")
    unknown_word: str | None = option(
        None, "the word that stands for all others; by default that of oov.txt beside the vocabulary, or <unk>"
    )


def make_lm(source: Path, output: Path, options: MakeLmOptions, console: Console) -> Ngrams:
    transcripts = transcripts_in(source)
    path, words_path = transcripts or source, Path(options.vocabulary) if options.vocabulary else None
    _check_output(output, [path, *filter(None, [words_path])])
    vocabulary = read_vocabulary(words_path) if words_path else None
    text = read_text(path, has_ids=transcripts is not None)
    if not transcripts and (example := _utterance_id(text)):
        console.warn(f"{path}: its lines seem to start with ids, such as {example}. If so, give its data directory")
    unknown = _unknown_word(options.unknown_word, words_path, vocabulary or text.words)
    if vocabulary and unknown not in vocabulary:
        console.warn(f"{words_path} lacks {unknown}, which is added. If it has another, name it with --unknown-word")
    _check_coverage(text, vocabulary or set(text.words) - RESERVED, path, words_path, unknown, console)

    text = text.within(vocabulary, unknown)
    ngrams = kneser_ney(text, options.order)
    for warning in ngrams.warnings:
        console.warn(f"{path}: {warning}")
    _write(ngrams, output)
    sentences = np.count_nonzero(text.tokens == END_ID)
    sizes = ", ".join(f"{len(level):,} {order}-grams" for order, level in enumerate(ngrams.levels, 1))
    console.say(f"Wrote {output}: {sizes}, from {len(text.tokens) - 2 * sentences:,} words in {sentences:,} sentences.")
    return ngrams


def _check_output(output: Path, inputs: list[Path]) -> None:
    if output.is_dir():
        raise DiscrimError(f"{output} is a directory. Name the file to write, such as {output / 'lm.arpa.gz'}")
    if output.is_file() and any(path.exists() and output.samefile(path) for path in inputs):
        raise DiscrimError(f"{output} is an input, so it cannot be the output too. Name another file")


def _utterance_id(text: Text) -> str | None:
    """Returns the first word, if each of several sentences starts with one that has a digit and is nowhere else."""
    first = text.tokens[np.flatnonzero(text.tokens == BEGIN_ID) + 1]
    if len(first) >= 5 and np.all(text.counts[first] == 1) and any(map(str.isdigit, text.words[first[0]])):
        return text.words[int(first[0])]
    return None


def _unknown_word(given: str | None, words_path: Path | None, words: Collection[str]) -> str:
    if given is not None:
        if given.split() != [given]:
            raise DiscrimError(f"--unknown-word must be one word, not {given!r}")
        return given
    oov = words_path.with_name("oov.txt") if words_path else None
    of_lang = [fields(line)[0] for _, line in read_lines(oov)] if oov and oov.exists() else []
    return next((word for word in (*of_lang, *_UNKNOWN) if word in words), _UNKNOWN[0])


def _check_coverage(
    text: Text, vocabulary: set[str], path: Path, words_path: Path | None, unknown: str, console: Console
) -> None:
    """Says how much of the text becomes the unknown word. It is an error if all does, or most by its letter case."""
    counts = dict(zip(text.words, text.counts.tolist(), strict=True))
    total = sum(counts.values()) - sum(counts.get(word, 0) for word in (*MARKS, EPSILON))
    others = sorted(counts.keys() - vocabulary - {*MARKS, EPSILON, unknown}, key=lambda word: (-counts[word], word))
    if not (lost := sum(counts[word] for word in others)):
        return
    by_folded = {word.casefold(): word for word in sorted(vocabulary)}
    recased = [word for word in others if word.casefold() in by_folded]
    if sum(counts[word] for word in recased) > total - lost:
        example = f"{recased[0]!r} for {by_folded[recased[0].casefold()]!r}"
        raise DiscrimError(f"{path} and {words_path} differ in letter case: it has {example}. Convert one of them")
    if words_path and lost == total:
        raise DiscrimError(f"{path} has none of the words in {words_path}, which should have one on each line")
    console.warn(
        f"{path}: {lost:,} of its {total:,} words ({lost / total:.1%}), such as {others[0]}, are "
        f"{f'not in {words_path}' if words_path else 'reserved symbols'}, and count as {unknown}"
    )


def _write(ngrams: Ngrams, path: Path) -> None:
    with naming(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
    with (
        writing_through(path) as file,
        igzip.IGzipFile("", "wb", fileobj=file, mtime=0) if path.suffix == ".gz" else nullcontext(file) as stream,
    ):
        for block in arpa_blocks(ngrams):
            stream.write(block)
