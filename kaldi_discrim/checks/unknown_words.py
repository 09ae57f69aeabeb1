"""Reports the words of transcripts that a vocabulary lacks, with their likely cause, and stops if they are many."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from kaldi_discrim.dirs.lang import MARKS, Lang, spoken_words
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.text import fields
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import UnknownWordOptions

_WORDS_SHOWN, _LONGEST_SHOWN = 5, 40
_TELLING_SHARE = 0.2  # a cause is named if it explains this share of the unknown words
_TELLING_WORDS = 200  # in fewer words than this, a high share may be chance


def _normal(word: str) -> str:
    return unicodedata.normalize("NFKC", word)


def _without(categories: str, word: str) -> str:
    """Removes the characters of some of Unicode's general categories, such as P for punctuation."""
    return "".join(character for character in word if unicodedata.category(character)[0] not in categories)


class Cause(NamedTuple):
    """Why a word is unknown."""

    name: str
    meant: str | None = None  # the vocabulary's form of the word


class Vocabulary:
    """The words that transcripts may use. `name` is what messages call it."""

    def __init__(self, words: Collection[str], name: object) -> None:
        self.words, self.name = words, name

    @classmethod
    def of(cls, lang: Lang) -> "Vocabulary":
        return cls(lang.vocabulary, lang.directory / "words.txt")

    @cached_property
    def _by_letters(self) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = {}
        for word in self.words:
            groups.setdefault(word.casefold() if word.isascii() and word.isalpha() else _letters(word), []).append(word)
        return groups

    def cause(self, word: str) -> Cause | None:
        """Returns why a word is missing, or None if it is simply another word."""
        if word == "#0" or word.startswith("#nonterm"):
            return Cause("a symbol that is reserved for grammars")
        if any(unicodedata.category(character) == "Cs" for character in word):
            return Cause("an encoding other than UTF-8")
        if not word.isprintable():
            return Cause("a character that looks like a space or like nothing")
        if not _without("P", word):
            return Cause("punctuation")
        similar = self._by_letters.get(_letters(word), [])
        for cause, plain in (
            ("another Unicode form of the same letters", _normal),
            ("letter case", lambda each: _normal(each).casefold()),
            ("punctuation", lambda each: _without("P", _normal(each))),
            ("letter case and punctuation", _letters),
        ):
            if matches := [other for other in similar if plain(other) == plain(word)]:
                return Cause(cause, min(matches, key=lambda other: (other not in word, -len(other))))
        if word.isdecimal():
            return Cause("numbers in digits, or word ids that need utils/int2sym.pl")
        return None


def _letters(word: str) -> str:
    return _without("P", _normal(word)).casefold()


@dataclass(frozen=True)
class UnknownWords:
    """The words of some transcripts that a vocabulary lacks."""

    vocabulary: Vocabulary
    source: object  # what messages call the transcripts
    total: int = 0  # of all words, known or not
    counts: Counter[str] = field(default_factory=Counter)

    def adding(self, words: Mapping[str, int]) -> "UnknownWords":
        """Returns the result of also reading some words, given with their counts."""
        unknown = Counter({word: count for word, count in words.items() if word not in self.vocabulary.words})
        counts = self.counts + unknown if unknown else self.counts
        return UnknownWords(self.vocabulary, self.source, self.total + sum(words.values()), counts)

    @property
    def share(self) -> float:
        return self.counts.total() / max(self.total, 1)

    def misspelt(self) -> "UnknownWords":
        """Returns only the words that the vocabulary has in another form."""
        causes = {word: self.vocabulary.cause(word) for word in self.counts}
        counts = Counter({word: self.counts[word] for word, cause in causes.items() if cause and cause.meant})
        return UnknownWords(self.vocabulary, self.source, self.total, counts)

    def describe(self, text: Mapping[str, str]) -> str:
        """Gives the share, the commonest words and the likely causes. `text` supplies an utterance for each example."""
        commonest = ", ".join(f"{_quoted(word)} ({count:,})" for word, count in self.counts.most_common(_WORDS_SHOWN))
        return (
            f"{self.vocabulary.name} lacks {self.counts.total():,} of the {self.total:,} words ({self.share:.1%}) in "
            f"{self.source}. The commonest unknown words are {commonest}. {self._causes(text)}"
        )

    def _causes(self, text: Mapping[str, str]) -> str:
        explained, examples = Counter[str](), dict[str, tuple[str, str | None]]()
        for word, count in self.counts.most_common():
            if found := self.vocabulary.cause(word):
                explained[found.name] += count
                examples.setdefault(found.name, (word, found.meant))
        causes = []
        for cause, count in explained.most_common():
            if count >= _TELLING_SHARE * self.counts.total():
                word, meant = examples[cause]
                key = next((key for key, line in text.items() if word in line and word in fields(line)), "the text")
                causes.append(f"{cause} ({key} has {_quoted(word)}{f' for {_quoted(meant)}' if meant else ''})")
        if causes:
            return f"The likely cause is {', and '.join(causes)}"
        if self.share > 0.5:
            return "The likely cause is a lang directory from another corpus, or text in another encoding"
        return "They seem to be missing from the lexicon"

    def report(self, text: Mapping[str, str], console: Console, max_unknown: float) -> None:
        """Warns of any unknown words, or stops if their share is above `max_unknown`."""
        if self.share > max_unknown:
            raise DiscrimError(
                f"{self.describe(text)}. Correct the text or the lexicon or, to go on as it is, give --max-unknown 1 "
                f"(max_unknown=1 in Python); it is now {max_unknown:g}"
            )
        if self.counts:
            console.warn(self.describe(text))


def _quoted(word: str) -> str:
    return repr(word[:_LONGEST_SHOWN])


def count_words(text: Mapping[str, str]) -> Counter[str]:
    return Counter(chain.from_iterable(map(spoken_words, text.values())))


def check_words(
    text: Mapping[str, str], source: object, vocabulary: Vocabulary, console: Console, max_unknown: float
) -> None:
    """Reports the unknown words of a table of transcripts, and stops if their share is above `max_unknown`.

    Every command that reads transcripts or references calls this. `source` is what messages call the table.
    """
    report_marks(text, source, console)
    UnknownWords(vocabulary, source).adding(count_words(text)).report(text, console, max_unknown)


def report_marks(text: Mapping[str, str], source: object, console: Console) -> None:
    """Warns that sentence marks and <eps> are left out, if there are any."""
    marked = {key: marks for key, line in text.items() if "<" in line and (marks := MARKS.intersection(fields(line)))}
    if marked:
        names = " and ".join(sorted(set[str]().union(*marked.values())))
        console.warn(
            f"ignoring {names} in {source}, since no such word is spoken: see {next(iter(marked))}, "
            f"the first of {len(marked):,}"
        )


class TranscriptReader:
    """Turns transcripts into word ids as they come, one at a time, and checks all that it has read so far.

    It warns at the first unknown word, and again whenever their number has doubled.
    """

    def __init__(self, lang: Lang, console: Console, max_unknown: float) -> None:
        self._lang, self._console = lang, console
        self._max_unknown = UnknownWordOptions(max_unknown=max_unknown).max_unknown
        self._unknown: UnknownWords | None = None  # words.txt is read only if there is text
        self._reported = 0

    def __call__(self, transcript: str) -> list[int]:
        ids = self._lang.word_ids(transcript)
        before = self._unknown or UnknownWords(Vocabulary.of(self._lang), "the transcripts so far")
        unknown = before.adding(Counter(spoken_words(transcript)))
        if unknown.counts is not before.counts:
            is_telling = unknown.total >= _TELLING_WORDS or unknown.misspelt().share > self._max_unknown
            limit = self._max_unknown if is_telling else 1
            if unknown.share > limit or unknown.counts.total() >= 2 * self._reported:
                unknown.report({}, self._console, limit)
                self._reported = unknown.counts.total()
        self._unknown = unknown  # a transcript that was refused does not count against the next
        return ids
