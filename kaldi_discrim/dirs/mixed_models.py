"""Reads the ARPA files that are to be mixed, and brings their words into agreement."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.formats.arpa import read_arpa
from kaldi_discrim.io.files import reading
from kaldi_discrim.lm.ngrams import END, END_ID, MARKS, Ngrams
from kaldi_discrim.runtime.console import Console

Named = tuple[Path, Ngrams]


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
