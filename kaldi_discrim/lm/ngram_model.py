"""An n-gram model that is scored from its own sorted arrays, so that it may be of any size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_discrim._kernels.backoff import Automaton, SortedNgrams
from kaldi_discrim.arrays import Floats32, Ints, ints
from kaldi_discrim.lm.interface import LanguageModel
from kaldi_discrim.lm.ngrams import BEGIN_ID, END_ID, MARKS, Keys, Level, Ngrams


@dataclass(frozen=True, eq=False)
class NgramModel(LanguageModel):
    """It backs off only for the n-grams that it lacks."""

    levels: Sequence[Level]
    ids: Ints  # its own id for each word of words.txt, or -1
    begin: int = BEGIN_ID
    end: int = END_ID
    unknown: int = -1  # the id that stands for the words that it lacks. With none, they are forbidden
    forgets: bool = False  # an unknown word, and a history that nothing continues, as Kaldi does with a G.carpa

    @classmethod
    def of(cls, ngrams: Ngrams, words: Mapping[str, int], oov: int | None = None) -> "NgramModel":
        """Numbers a model by a words.txt, in which `oov` is the unknown word."""
        labels = ints([words.get(word, 0) for word in ngrams.words])
        labels[: len(MARKS)] = 0
        known = np.flatnonzero((labels > 0) & ngrams.levels[0].listed[ngrams.find(ints(np.c_[: len(labels)]))])
        ids = np.full(labels.max() + 1, -1, np.int32)
        ids[labels[known]] = known
        return cls(ngrams.levels, ids, unknown=int(ids[oov]) if oov and 0 < oov < len(ids) else -1)

    def automaton(self) -> Automaton:
        return SortedNgrams(self._arrays, self.ids, self.begin, self.end, self.unknown, self.forgets)

    @cached_property
    def _arrays(self) -> list[tuple[Keys, Floats32, Floats32]]:
        with np.errstate(over="ignore"):
            return [
                (level.keys, np.asarray(level.log_prob, np.float32), np.asarray(level.back_off, np.float32))
                for level in self.levels
            ]
