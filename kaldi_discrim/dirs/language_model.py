"""Reads a language model, and checks it against a lang directory's words."""

from pathlib import Path

from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.grammar import check_grammar, check_numbering, renumbered
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.arpa import read_arpa
from kaldi_discrim.formats.fst_file import MAGIC, read_fst_with_symbols
from kaldi_discrim.formats.fst_text import is_fst_text, parse_fst_text
from kaldi_discrim.io.files import naming, reading
from kaldi_discrim.io.text import parse_lines
from kaldi_discrim.lm.back_off import BackOffModel
from kaldi_discrim.lm.grammar import back_off_model
from kaldi_discrim.lm.ngrams import BACK_OFF, MARKS, Ngrams
from kaldi_discrim.runtime.console import Console

_HEAD_SIZE = 1 << 20  # enough of a file to tell an FST's text from ARPA


def is_language_model(path: Path) -> bool:
    """Whether a file is one that `load_language_model` takes, as opposed to plain text."""
    with reading(path) as reader:
        if (head := reader.peek(_HEAD_SIZE)).startswith(MAGIC):
            return True
        lines = list(parse_lines(head, path))
        return is_fst_text(iter(lines)) or any(line == "\\data\\" for _, line in lines)


def load_language_model(path: Path, lang: Lang, console: Console) -> BackOffModel:
    """Reads a G.fst, its text form, or an ARPA file."""
    model = read_language_model(path, lang, console)
    return grammar_of_ngrams(model, path, lang, console) if isinstance(model, Ngrams) else model


def read_language_model(path: Path, lang: Lang, console: Console) -> BackOffModel | Ngrams:
    """Like `load_language_model`, but leaves an ARPA file's n-grams as they are."""
    with reading(path) as reader:
        if reader.peek(len(MAGIC)) == MAGIC:
            model = BackOffModel(renumbered(*read_fst_with_symbols(reader), path, lang, console))
            check_numbering(model.fst, path, lang)
        elif is_fst_text(parse_lines(reader.peek(_HEAD_SIZE), path)):
            model = BackOffModel(parse_fst_text(parse_lines(reader.rest(), path), lang.words))
        else:
            ngrams = read_arpa(reader)
            _check_words(ngrams, path, lang, console)
            return ngrams
    check_grammar(model.fst, path, lang, console)
    return model


def grammar_of_ngrams(ngrams: Ngrams, path: Path, lang: Lang, console: Console) -> BackOffModel:
    with naming(path):
        model, _ = back_off_model(ngrams, lang.words, lambda warning: console.warn(f"{path}: {warning}"))
    if not model.fst.olabel.any():
        raise DiscrimError(f"{path} has none of the words in {lang.directory / 'words.txt'}")
    check_grammar(model.fst, path, lang, console)
    return model


def _check_words(ngrams: Ngrams, path: Path, lang: Lang, console: Console) -> None:
    words_path, words, vocabulary = lang.directory / "words.txt", lang.words, ngrams.words[len(MARKS) :]
    unknown = sorted(word for word in vocabulary if word not in words)
    by_folded = {word.casefold(): word for word in words}
    recased = [word for word in unknown if word.casefold() in by_folded]
    if len(recased) > len(vocabulary) - len(unknown):
        example = f"{recased[0]!r} for {by_folded[recased[0].casefold()]!r}"
        raise DiscrimError(f"{path} and {words_path} differ in letter case: it has {example}")
    if len(unknown) == len(vocabulary):
        raise DiscrimError(f"{path} has none of the words in {words_path}")
    if unknown:
        console.warn(f"{words_path} lacks {len(unknown):,} words of {path}, such as {unknown[0]}; they are left out")


def unigram_of_transcripts(data: DataDirectory, lang: Lang) -> BackOffModel:
    """Estimates the unigram language model with which denominator lattices are decoded."""
    path = data.directory / "text"
    try:
        sentences = [lang.word_ids(transcript) for transcript in data.text.values()]
    except BadUtterance as reason:
        raise DiscrimError(f"{path}: {reason}") from None
    if not any(sentences):
        raise DiscrimError(f"{path} is empty, or has no words to make a unigram of")
    for utterance, sentence in zip(data.text, sentences, strict=True):
        if lang.words.get(BACK_OFF) in sentence:
            raise DiscrimError(f"{path}: {utterance} has the word {BACK_OFF}, but that symbol is reserved. Remove it")
    return BackOffModel.unigram([word for word in sentence if word] for sentence in sentences)
