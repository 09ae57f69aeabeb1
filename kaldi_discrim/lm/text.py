"""The text from which a language model is estimated, as one array of word ids."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from kaldi_discrim.arrays import Ints, ints
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.lm.ngrams import BACK_OFF, BEGIN_ID, END, END_ID, MARKS

EPSILON = "<eps>"
RESERVED = frozenset((*MARKS, EPSILON, BACK_OFF))


@dataclass(frozen=True, eq=False)
class Text:
    words: Sequence[str]  # by id, starting with MARKS
    tokens: Ints  # the sentences end to end, each between <s> and </s>; none is empty

    @classmethod
    def of(cls, sentences: Iterable[Iterable[str]]) -> "Text":
        ids = {word: number for number, word in enumerate(MARKS)}
        stream = (ids.setdefault(word, len(ids)) for sentence in sentences for word in chain(sentence, [END]))
        tokens = np.fromiter(stream, np.int32)
        return cls.split(list(ids), tokens)

    @classmethod
    def split(cls, words: Sequence[str], tokens: Ints) -> "Text":
        """Finds the sentences in a stream of tokens. Any run of <s> and </s> separates two, and <eps> is no word."""
        if EPSILON in words:
            tokens = tokens[tokens != words.index(EPSILON)]
        is_word = tokens >= len(MARKS)
        edges = np.flatnonzero(np.diff(is_word, prepend=False, append=False))
        lengths = edges[1::2] - edges[::2]
        ends = np.cumsum(lengths)
        places = np.column_stack((ends - lengths, ends)).ravel()
        return cls(words, np.insert(tokens[is_word], places, np.tile([BEGIN_ID, END_ID], len(ends))))

    @property
    def counts(self) -> np.ndarray:
        """How often each word occurs."""
        return np.bincount(self.tokens, minlength=len(self.words))

    def within(self, vocabulary: Iterable[str] | None, unknown: str) -> "Text":
        """Numbers the text by a vocabulary, or else by its own words, with `unknown` for any other word.

        The words are sorted, so that their ids do not depend on the order of the sentences or of the vocabulary.
        """
        if unknown in RESERVED:
            raise DiscrimError(f"{unknown} cannot be the unknown word, since that symbol is reserved")
        words = [*MARKS, *sorted({*(self.words if vocabulary is None else vocabulary), unknown} - RESERVED)]
        ids = {word: number for number, word in enumerate(words)}
        return Text(words, ints([ids.get(word, ids[unknown]) for word in self.words])[self.tokens])
