"""Reads a language model, and checks it against a lang directory's words."""

from pathlib import Path

import numpy as np

from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.arpa import read_arpa
from kaldi_discrim.formats.fst_file import MAGIC, read_fst
from kaldi_discrim.io.files import reading
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.lm.back_off import BackOffModel
from kaldi_discrim.lm.interface import LanguageModel
from kaldi_discrim.lm.ngrams import back_off_model
from kaldi_discrim.runtime.console import Console


def load_language_model(path: Path, lang: Lang, console: Console) -> LanguageModel:
    """Reads a G.fst or an ARPA file."""
    words_path, words = lang.directory / "words.txt", lang.words
    with reading(path) as reader:
        if reader.peek(len(MAGIC)) == MAGIC:
            return BackOffModel(_checked(read_fst(reader), path, lang))
        model, unknown = back_off_model(read_arpa(reader), words)
    by_folded = {word.casefold(): word for word in words}
    recased = [word for word in unknown if word.casefold() in by_folded]
    if len(recased) > len(np.unique(model.fst.olabel)):
        example = f"{recased[0]!r} for {by_folded[recased[0].casefold()]!r}"
        raise DiscrimError(f"{path} and {words_path} differ in letter case: it has {example}")
    if not model.fst.olabel.any():
        raise DiscrimError(f"{path} has none of the words in {words_path}")
    if unknown:
        console.warn(f"{words_path} lacks {len(unknown):,} words of {path}, such as {unknown[0]}; they are left out")
    return model


def _checked(grammar: Fst, path: Path, lang: Lang) -> Fst:
    """Checks G.fst against words.txt. Symbols such as #0 follow the words, so their ids move if the words change."""
    names = lang.word_names | {0: "<eps>"}
    cause = f"it was made with another words.txt than that of {lang.directory}"
    if len(strays := np.setdiff1d(np.union1d(grammar.ilabel, grammar.olabel), list(names))):
        raise DiscrimError(f"{path} has a word {strays[0]}, which is not listed: {cause}")
    for number in np.unique(grammar.ilabel[grammar.olabel == 0]).tolist():
        if not names[number].startswith(("#", "<")):
            raise DiscrimError(f"{path} backs off on the word {names[number]}, and not on #0: {cause}")
    return grammar


def unigram_of_transcripts(data: DataDirectory, lang: Lang) -> LanguageModel:
    """Estimates the unigram language model with which denominator lattices are decoded."""
    path = data.directory / "text"
    try:
        sentences = [lang.word_ids(transcript) for transcript in data.text.values()]
    except BadUtterance as reason:
        raise DiscrimError(f"{path}: {reason}") from None
    if not any(sentences):
        raise DiscrimError(f"{path} is empty, or has no words to make a unigram of")
    return BackOffModel.unigram(sentences)
