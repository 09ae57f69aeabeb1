"""The language models of a system: the user's, or one from text or from the transcripts."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import ints, offsets_of, ranges
from kaldi_discrim.dirs.language_model import is_language_model
from kaldi_discrim.dirs.sentences import read_text, transcripts_in
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.lm.kneser_ney import kneser_ney
from kaldi_discrim.lm.ngrams import MARKS, Ngrams
from kaldi_discrim.lm.text import Text
from kaldi_discrim.recipe.corpus import Corpus

_ORDER = 3
_MOST_WORDS = 30_000  # of a lexicon that goes whole into the model; from a larger one, only the words of the text do
_WORDS_OF_A_PROMPT = 4  # a shorter sentence may recur by chance


def from_file(path: Path, corpus: Corpus) -> Ngrams | None:
    """Estimates a model from text. Returns None if the file is a model already."""
    if not (transcripts := transcripts_in(path)) and is_language_model(path):
        return None
    text = _respelt(read_text(transcripts or path, has_ids=bool(transcripts)), corpus)
    if 2 * text.counts[[word in corpus.lexicon.words for word in text.words]].sum() <= text.counts[len(MARKS) :].sum():
        raise DiscrimError(f"the lexicon lacks most words of {path}. Give --lm sentences, one a line, or an ARPA file")
    return _estimate(text, corpus)


def from_transcripts(corpus: Corpus, keys: Collection[str], unseen: Collection[str] = ()) -> Ngrams:
    """Estimates a model from some transcripts.

    Speakers often read the same prompts, so the sentences of the `unseen` utterances are left out wherever they occur.
    If that would take half of the text, they are the task itself, and they stay.
    """
    sentences: Sequence[list[str]] = [corpus.sentences[key] for key in keys]
    prompts = {tuple(words) for key in unseen if len(words := corpus.sentences[key]) >= _WORDS_OF_A_PROMPT}
    others = [words for words in sentences if tuple(words) not in prompts]
    return _estimate(Text.of(others if 2 * len(others) > len(sentences) else sentences), corpus)


def _estimate(text: Text, corpus: Corpus) -> Ngrams:
    words = corpus.lexicon.words
    vocabulary = words if len(words) <= _MOST_WORDS else words.intersection(text.words)
    return kneser_ney(text.within(vocabulary, corpus.lexicon.unknown), _ORDER)


def _respelt(text: Text, corpus: Corpus) -> Text:
    """Matches the text to the lexicon, which may turn a token into several words or none."""
    ids = {word: number for number, word in enumerate(MARKS)}
    matches = [[word] if word in MARKS else corpus.matcher.match(word) for word in text.words]
    spelt = ints([ids.setdefault(word, len(ids)) for words in matches for word in words])
    offsets = offsets_of([len(words) for words in matches])
    return Text.split(list(ids), spelt[ranges(offsets[text.tokens], np.diff(offsets)[text.tokens])])
