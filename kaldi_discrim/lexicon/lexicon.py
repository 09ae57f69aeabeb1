"""A pronunciation lexicon, with all that a Kaldi dict directory says about its phones."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np

from kaldi_discrim.arrays import Floats, in_blocks

PhoneRows = Sequence[Sequence[str]]

# A pronunciation has a probability, a probability of silence after it, and two corrections to the probabilities of
# silence and of no silence before it (Chen et al., 2015). The last three are NaN where they are not given.
DEFAULT_NUMBERS = (1.0, np.nan, np.nan, np.nan)


def flat(rows: PhoneRows) -> list[str]:
    return list(chain.from_iterable(rows))


def some(items: Iterable[object], limit: int = 5) -> str:
    """Lists the first few items for a message, and counts the others."""
    names = list(map(str, items))
    return ", ".join(name[:40] for name in names[:limit]) + (f" and {len(names) - limit:,} more" * (len(names) > limit))


@dataclass(frozen=True, eq=False)
class Entries:
    """The lines of a lexicon, as columns."""

    words: list[str]
    pronunciations: list[str]  # phones, with one space between them
    numbers: Floats  # a row for each, like `DEFAULT_NUMBERS`

    @cached_property
    def phone_counts(self) -> Counter[str]:
        return Counter(self.each_phone())

    @property
    def phones(self) -> set[str]:
        return set(self.phone_counts)

    def each_phone(self) -> Iterator[str]:
        """Yields the phones of each pronunciation in turn."""
        blocks = (self.pronunciations[rows] for rows in in_blocks(len(self.pronunciations)))
        return chain.from_iterable(" ".join(block).split() for block in blocks)

    def take(self, rows: Sequence[int]) -> "Entries":
        words, pronunciations = ([column[row] for row in rows] for column in (self.words, self.pronunciations))
        return Entries(words, pronunciations, self.numbers[list(rows)])

    def with_entry(self, word: str, pronunciation: str) -> "Entries":
        numbers = np.vstack((self.numbers, DEFAULT_NUMBERS))
        return Entries([*self.words, word], [*self.pronunciations, pronunciation], numbers)

    def renaming(self, names: Mapping[str, str]) -> "Entries":
        """Returns the entries with new names for some phones."""
        if not names:
            return self
        renamed = [" ".join([names.get(phone, phone) for phone in each.split()]) for each in self.pronunciations]
        return replace(self, pronunciations=renamed)

    def word_with(self, phone: str) -> str | None:
        """Returns the first word that has a phone."""
        pairs = zip(self.words, self.pronunciations, strict=True)
        return next((word for word, phones in pairs if phone in phones.split()), None)


@dataclass(frozen=True)
class Inventory:
    """The phones of a lexicon. Those in one row of `silence` or `nonsilence` share the root of a tree."""

    silence: PhoneRows
    nonsilence: PhoneRows
    optional_silence: str
    extra_questions: PhoneRows
    word_boundary: Mapping[str, str] = field(default_factory=dict)  # for phones that mark their own place in a word

    @property
    def names(self) -> list[str]:
        return flat([*self.silence, *self.nonsilence])


@dataclass(frozen=True)
class SentenceSilence:
    """What silprob.txt holds: the probability of silence at the start, and the two corrections at the end."""

    at_start: float
    end_after_silence: float = 1.0
    end_after_speech: float = 1.0


@dataclass(frozen=True, eq=False)
class Lexicon:
    entries: Entries
    phones: Inventory
    unknown: str  # the word that stands for those that the lexicon lacks
    sentence_silence: SentenceSilence | None = None
    warnings: Sequence[str] = ()  # what was left out or changed as it was read

    @cached_property
    def words(self) -> frozenset[str]:
        return frozenset(self.entries.words)

    @property
    def has_silence_probabilities(self) -> bool:
        return not np.isnan(self.entries.numbers[:, 1:]).all()

    @property
    def has_probabilities(self) -> bool:
        return self.has_silence_probabilities or bool(np.any(self.entries.numbers[:, 0] != 1))

    def keeping(self, words: Container[str]) -> "Lexicon":
        """Returns the lexicon with only these words and the unknown word. All the phones stay."""
        rows = [row for row, word in enumerate(self.entries.words) if word in words or word == self.unknown]
        return replace(self, entries=self.entries.take(rows))
