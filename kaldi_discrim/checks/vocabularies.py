"""Reads the texts and models that make-lm takes, and checks that their words agree."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.formats.arpa import read_arpa
from kaldi_discrim.formats.sentences import read_text, transcripts_in
from kaldi_discrim.io.files import reading
from kaldi_discrim.lm.ngrams import BEGIN_ID, END, END_ID, MARKS, Ngrams
from kaldi_discrim.lm.text import EPSILON, Text
from kaldi_discrim.runtime.console import Console

Named = tuple[Path, Ngrams]


def read_sentences(source: Path, console: Console) -> Text:
    transcripts = transcripts_in(source)
    text = read_text(transcripts or source, has_ids=transcripts is not None)
    if not transcripts and (example := _utterance_id(text)):
        console.warn(f"{source}: its lines seem to start with ids, such as {example}. If so, give its data directory")
    return text


def _utterance_id(text: Text) -> str | None:
    """Returns the first word, if each of several sentences starts with one that has a digit and is nowhere else."""
    first = text.tokens[np.flatnonzero(text.tokens == BEGIN_ID) + 1]
    if len(first) >= 5 and np.all(text.counts[first] == 1) and any(map(str.isdigit, text.words[first[0]])):
        return text.words[int(first[0])]
    return None


def check_coverage(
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


def read_model(path: Path, console: Console) -> Ngrams:
    with reading(path) as reader:
        ngrams = read_arpa(reader)
        if not ngrams.levels[0].listed[ngrams.levels[0].word == END_ID].any():
            raise FormatError(f"it gives {END} no probability, so no sentence could end")
    for warning in ngrams.warnings:
        console.warn(f"{path}: {warning}")
    return ngrams


def is_unknown_word(word: str) -> bool:
    """Whether it is one of the usual spellings of the word that stands for all others."""
    return word.lower() in ("<unk>", "[unk]", "<oov>")


def respelled(words: Sequence[str], unknown: str) -> Sequence[str]:
    """Puts `unknown` in the place of another spelling of it, unless it is there already."""
    other = None if unknown in words else next(filter(is_unknown_word, words), None)
    return [unknown if word == other else word for word in words]


def conformed(model: Named, unknown: str, vocabulary: Collection[str] | None, console: Console) -> Ngrams:
    """Gives a model that unknown word in place of its own, and leaves out the words that are not in a vocabulary."""
    path, ngrams = model
    ngrams = replace(ngrams, words=respelled(ngrams.words, unknown))
    if vocabulary is None:
        return ngrams
    _check_letter_case(path, ngrams.words, "the vocabulary", vocabulary)
    kept = ngrams.within({*vocabulary, unknown})
    if not {*kept.words} - {*MARKS, unknown}:
        raise DiscrimError(f"{path} has none of the words in the vocabulary, which should have one on each line")
    if lost := sorted({*ngrams.words} - {*kept.words}):
        console.warn(f"the vocabulary lacks {len(lost):,} words of {path}, such as {lost[0]}; they are left out")
    return kept


def check_letter_case(models: Sequence[Named]) -> None:
    for (path, ngrams), (other_path, other) in combinations(models, 2):
        _check_letter_case(path, ngrams.words, other_path, other.words)


def _check_letter_case(name: Path, words: Collection[str], other_name: Path | str, others: Collection[str]) -> None:
    """It is an error if more words differ only by their letter case than are the same."""
    ours, theirs = ({word for word in each if not is_unknown_word(word)} - {*MARKS} for each in (words, others))
    by_folded = {word.casefold(): word for word in sorted(theirs - ours)}
    recased = sorted(word for word in ours - theirs if word.casefold() in by_folded)
    if len(recased) > len(ours & theirs):
        example = f"{recased[0]!r} for {by_folded[recased[0].casefold()]!r}"
        raise DiscrimError(f"{name} and {other_name} differ in letter case: it has {example}. Convert one of them")
