"""The language models of a system: the user's, or one from text or from the transcripts."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import ints, offsets_of, ranges
from kaldi_discrim.dirs.language_model import is_language_model
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.arpa import read_arpa
from kaldi_discrim.formats.sentences import read_text, transcripts_in
from kaldi_discrim.io.files import reading
from kaldi_discrim.lm.kneser_ney import kneser_ney
from kaldi_discrim.lm.ngrams import BEGIN_ID, END_ID, MARKS, Ngrams
from kaldi_discrim.lm.text import Text
from kaldi_discrim.recipe.corpus import Corpus

_ORDER = 3
_MOST_WORDS = 30_000  # of a lexicon that goes whole into the model; from a larger one, only the words of the text do
_WORDS_OF_A_PROMPT = 4  # a shorter sentence may recur by chance
_HEAD_SIZE = 1 << 20  # enough of a file to find where ARPA begins


def read(path: Path, corpus: Corpus) -> Text | Ngrams | Path:
    """Reads --lm in the lexicon's spelling. A model that can be compiled as it is comes back as its path."""
    if not (transcripts := transcripts_in(path)) and is_language_model(path):
        return _recased(path, corpus) or path
    text = _respelt(read_text(transcripts or path, has_ids=bool(transcripts)), corpus)
    if 2 * text.counts[[word in corpus.lexicon.words for word in text.words]].sum() <= text.counts[len(MARKS) :].sum():
        raise DiscrimError(f"the lexicon lacks most words of {path}. Give --lm sentences, one a line, or an ARPA file")
    return text


def transcripts(corpus: Corpus, keys: Iterable[str]) -> Text:
    return Text.of(corpus.sentences[key] for key in keys)


def estimate(text: Text, corpus: Corpus) -> Ngrams:
    words = corpus.lexicon.words
    vocabulary = words if len(words) <= _MOST_WORDS else words.intersection(text.words)
    return kneser_ney(text.within(vocabulary, corpus.lexicon.unknown), _ORDER)


def without(text: Text, unseen: Collection[list[str]]) -> Text | None:
    """Takes the validation sentences out of a text. Returns None if it has none of them, or none but by chance.

    Speakers often read the same prompts, so a long sentence is taken out wherever it occurs. If that would take half of
    the text, the prompts are the task itself, and one copy goes for each utterance, as it does of a short sentence.
    """
    starts = np.flatnonzero(text.tokens == BEGIN_ID)
    copies = _copies(text, starts, unseen)
    own = [at for words, count in Counter(map(tuple, unseen)).items() for at in copies.get(words, [])[:count]]
    prompts = [at for words, places in copies.items() if len(words) >= _WORDS_OF_A_PROMPT for at in places]
    if not prompts and 2 * len(own) <= len(unseen):
        return None
    kept = np.ones(len(starts), bool)
    kept[own] = False
    if 2 * np.delete(kept, prompts).sum() > kept.sum():
        kept[prompts] = False
    if not kept.any():
        raise DiscrimError("the text of --lm has only the sentences that are held out for validation. Give more text")
    return Text(text.words, text.tokens[np.repeat(kept, np.diff(starts, append=len(text.tokens)))])


def _copies(text: Text, starts: np.ndarray, sentences: Iterable[list[str]]) -> dict[tuple[str, ...], list[int]]:
    """Finds which of a text's sentences are among some others. Only those whose ids have the same sum are compared."""
    ids, wanted = {word: number for number, word in enumerate(text.words)}, set(map(tuple, sentences))
    sums = [BEGIN_ID + sum(ids.get(word, 0) for word in words) + END_ID for words in wanted]
    ends = np.flatnonzero(text.tokens == END_ID)
    copies: dict[tuple[str, ...], list[int]] = {}
    for at in np.flatnonzero(np.isin(np.add.reduceat(text.tokens, starts, dtype=np.int64), sums)).tolist():
        if (words := tuple(text.words[token] for token in text.tokens[starts[at] + 1 : ends[at]])) in wanted:
            copies.setdefault(words, []).append(at)
    return copies


def _respelt(text: Text, corpus: Corpus) -> Text:
    """Matches the text to the lexicon, which may turn a token into several words or none."""
    ids = {word: number for number, word in enumerate(MARKS)}
    matches = [[word] if word in MARKS else corpus.matcher.match(word) for word in text.words]
    spelt = ints([ids.setdefault(word, len(ids)) for words in matches for word in words])
    offsets = offsets_of([len(words) for words in matches])
    return Text.split(list(ids), spelt[ranges(offsets[text.tokens], np.diff(offsets)[text.tokens])])


def _recased(path: Path, corpus: Corpus) -> Ngrams | None:
    """Gives an ARPA file's words the lexicon's letter case. Returns None for a grammar, or if no word would change.

    Of several forms of a word, such as The and the, the likeliest is taken.
    """
    with reading(path) as reader:
        if b"\\data\\" not in reader.peek(_HEAD_SIZE):
            return None
        ngrams = read_arpa(reader)
    words, free = list(ngrams.words), set(corpus.lexicon.words).difference(ngrams.words)
    for number in ngrams.levels[0].word[np.argsort(-ngrams.levels[0].log_prob, kind="stable")].tolist():
        match = " ".join(corpus.matcher.match(words[number]))
        if match in free and match.casefold() == words[number].casefold():
            words[number] = match
            free.remove(match)
    return None if words == list(ngrams.words) else replace(ngrams, words=words)
