"""Reads a language model of any kind, to rescore lattices with."""

from pathlib import Path

from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.language_model import grammar_of_ngrams, read_language_model
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats import const_arpa, mapped_ngrams
from kaldi_discrim.io.files import reading
from kaldi_discrim.lm.back_off import CheapestPathModel
from kaldi_discrim.lm.interface import LanguageModel, sentence_cost
from kaldi_discrim.lm.ngram_model import NgramModel
from kaldi_discrim.lm.ngrams import BEGIN, END, Ngrams
from kaldi_discrim.runtime.console import Console

_HEAD_SIZE = 64


def load_for_rescoring(path: Path, lang: Lang, console: Console, cheapest: bool) -> LanguageModel:
    """With `cheapest`, a G.fst or an ARPA file is taken as a graph takes it. The other kinds are never in a graph."""
    with reading(path) as reader:
        if (head := reader.peek(_HEAD_SIZE)).startswith(const_arpa.MAGICS):
            return _checked(const_arpa.read_const_arpa(reader), path, lang)
    if head.startswith(mapped_ngrams.MAGIC):
        return NgramModel.of(mapped_ngrams.open_mapped(path), lang.words, lang.oov)
    model = read_language_model(path, lang, console)
    if isinstance(model, Ngrams):
        if not cheapest:
            return _of_ngrams(model, path, lang, console)
        model = grammar_of_ngrams(model, path, lang, console)
    return CheapestPathModel(model.fst) if cheapest else model


def _of_ngrams(ngrams: Ngrams, path: Path, lang: Lang, console: Console) -> NgramModel:
    for warning in ngrams.warnings:
        console.warn(f"{path}: {warning}")
    model = NgramModel.of(ngrams, lang.words, lang.oov)
    if sentence_cost(model, ()) == float("inf"):
        raise DiscrimError(f"{path}: it gives {END} no probability, so no sentence could end")
    return model


def _checked(model: NgramModel, path: Path, lang: Lang) -> NgramModel:
    """A G.carpa has no names of words, but the ids of its sentence marks move if the words change."""
    if (lang.words.get(BEGIN, model.begin), lang.words.get(END, model.end)) != (model.begin, model.end):
        raise DiscrimError(
            f"{path} was made with another words.txt than that of {lang.directory}: it has {BEGIN} as number "
            f"{model.begin}. Give the lang directory that it was built for"
        )
    return model
