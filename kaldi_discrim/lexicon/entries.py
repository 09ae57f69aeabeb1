"""Reads the lines of a lexicon, as Kaldi, CMUdict, Montreal Forced Aligner or a spreadsheet writes them."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain, dropwhile, takewhile
from pathlib import Path

import numpy as np

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import reading
from kaldi_discrim.io.text import parse_lines
from kaldi_discrim.lexicon.lexicon import DEFAULT_NUMBERS, Entries, some

RESERVED_WORD = re.compile(r"<eps>|</?s>|#0|#nonterm.*")

_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_VARIANT = re.compile(r"(?<=.)\([0-9]+\)$")
_HEADER = re.compile(
    r"(?i)\W*(words?|headword|orthography|spelling|graphemes?)\W.*\b(pron|phon|transcription|ipa|arpabet)\w*\W*"
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_LINES_ABOVE_HEADER = 5
_LINES_SAMPLED = 200
_MOST_SILENCE = 0.99  # takes the place of 1, which would forbid the next word to follow at once


@dataclass(slots=True)
class _Line:
    number: int
    word: str
    rest: str  # the other fields, with one space between them


def read_entries(path: Path, warnings: list[str]) -> Entries:
    """Reads a lexicon in any of the spellings, and adds to `warnings` what it leaves out."""
    lines = _without_comments(list(_split(_cells(_text_lines(path), path), path, warnings)), path, warnings)
    for line in lines:
        if line.word[-1] == ")":
            line.word = _VARIANT.sub("", line.word)
    return _entries(lines, _count_numbers(lines), path, warnings)


def read_kaldi_entries(path: Path, num_numbers: int, warnings: list[str]) -> Entries:
    """Reads a dict directory's lexicon, in which each word has `num_numbers` numbers and nothing is a comment."""
    lines = [_line(number, text) for number, text in _text_lines(path)]
    return _entries(lines, [num_numbers] * len(lines), path, warnings)


def _text_lines(path: Path) -> list[tuple[int, str]]:
    with reading(path) as reader:
        raw = reader.rest()
    return [line for line in parse_lines(raw, path) if not line[1].isspace()]


def _line(number: int, text: str) -> _Line:
    fields = text.split()  # at any kind of space, since utils/validate_lang.pl allows none in a symbol
    return _Line(number, fields.pop(0), " ".join(fields))


def _cells(lines: list[tuple[int, str]], path: Path) -> list[tuple[int, str]]:
    """Drops a spreadsheet's title and header, and puts tabs between its cells."""
    top = (place for place, (_, text) in enumerate(lines[:_LINES_ABOVE_HEADER]) if _HEADER.fullmatch(text))
    lines = lines[next(top, -1) + 1 :]
    sample = [text for _, text in lines[:: len(lines) // _LINES_SAMPLED + 1] if not text.startswith((";;;", "#"))]
    for delimiter in "\t,;|":
        word = '"[^"]+"' if delimiter == "\t" else rf'("[^"]*"|[^\s{delimiter}]*) ?'
        if sum(bool(re.match(word + re.escape(delimiter), text)) for text in sample) > 0.8 * len(sample):
            return [(number, row) for number, text in lines if (row := _tabbed(text, delimiter, path, number))]
    return lines


def _tabbed(text: str, delimiter: str, path: Path, number: int) -> str:
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise DiscrimError(f"{path}, line {number}: {error}. Put one word and its phones on each line") from None
    return "\t".join(cell.strip() for cell in cells).strip()


def _split(lines: list[tuple[int, str]], path: Path, warnings: list[str]) -> Iterator[_Line]:
    """Splits off each line's word. Where a tab ends the words, one that has a space in it is left out."""
    has_tabs = sum("\t" in text for _, text in lines) > 0.8 * len(lines)
    phrases = []
    for number, text in lines:
        if not text.isascii() and not (text := _INVISIBLE.sub("", text).strip()):
            continue
        head = text[: max(text.find("\t"), 0)].split() if has_tabs else ()
        if len(head) > 1 and not (_NUMBER.fullmatch(head[1]) or text.startswith(("#", ";;;"))):
            phrases.append(" ".join(head))
        elif not text.startswith(";;;"):
            yield _line(number, text)
    if phrases:
        warnings.append(
            f"{path}: left out {some(phrases)}, since a word cannot have a space in it. "
            "Join the parts with _, here and in the transcripts"
        )


def _without_comments(lines: list[_Line], path: Path, warnings: list[str]) -> list[_Line]:
    """Drops what follows a lone #, and each line that starts with # unless it is a word with the others' phones."""
    if not any("#" in line.rest or line.word[0] == "#" for line in lines):
        return lines
    comments = {}
    for line in lines:
        if "#" in line.rest:
            rest, _, comments[line.number] = f" {line.rest} ".partition(" # ")
            line.rest = rest.strip()
    phones = set(chain.from_iterable(line.rest.split() for line in lines if line.word[0] != "#"))
    if doubtful := [number for number, comment in comments.items() if comment and phones.issuperset(comment.split())]:
        warnings.append(
            f"{path}, line {some(doubtful)}: what follows # was taken as a comment, but looks like phones. "
            "If it is, remove the #"
        )

    def is_entry(line: _Line) -> bool:
        known = [field in phones for field in dropwhile(_NUMBER.fullmatch, line.rest.split())]
        return bool(known) and (all(known) or (line.word.strip("#") != "" and sum(known) > len(known) / 2))

    return [line for line in lines if line.word[0] != "#" or is_entry(line)]


def _count_numbers(lines: list[_Line]) -> list[int]:
    """Counts the numbers after each word. Phones may be whole numbers too, as tones are, and some of X-SAMPA's."""
    is_number = cache(lambda field: bool(_NUMBER.fullmatch(field)))
    firsts = {line.rest.partition(" ")[0] for line in lines} - {""}
    if not any(map(is_number, firsts)):
        return [0] * len(lines)

    @cache
    def phones() -> set[str]:
        """The fields that are surely phones: those that end a line or follow a phone."""
        rows = (line.rest.split() for line in lines)
        return set(chain.from_iterable(list(dropwhile(is_number, row)) or row[-1:] for row in rows))

    fractions = {field for field in firsts if is_number(field) and not field.isdigit()}
    is_column = all(map(is_number, firsts)) and (
        firsts <= {"1", *fractions} or len(firsts & phones()) < len(firsts) / 2
    )
    starts = firsts if is_column else fractions | ({"1"} - phones() if fractions and "1" in firsts else set())

    def count(rest: str) -> int:
        first, *others = rest.split(" ", 4)[:4]
        if first not in starts:
            return 0
        run = list(takewhile(is_number, others))
        # A whole number after the probability is a phone, unless it is one of a full set or a fraction follows it.
        while run and run[-1].isdigit() and (len(run) < 3 or run[-1] in phones()):
            run.pop()
        return 1 + len(run)

    return [count(line.rest) for line in lines]


def _entries(lines: list[_Line], counts: Iterable[int], path: Path, warnings: list[str]) -> Entries:
    words, pronunciations, numbers = [], [], array("d")
    reserved, unspoken, seen, parse = [], [], set(), cache(_numbers)
    for line, count in zip(lines, counts, strict=True):
        word, given, phones = line.word, [], line.rest
        if count:
            *given, phones = f"{phones} ".split(" ", count)
        if word[0] in "<#" and RESERVED_WORD.fullmatch(word):
            reserved.append(word)
        elif not (phones := phones.rstrip()):
            unspoken.append(f"{word[:20]} (line {line.number})")
        elif (key := f"{word} {phones}") not in seen:
            seen.add(key)
            words.append(word)
            pronunciations.append(phones)
            try:
                numbers.extend(parse(*given))
            except ValueError as error:
                raise DiscrimError(f"{path}, line {line.number}: {word[:40]} {error}") from None
    if not words:
        raise DiscrimError(f"{path} has no pronunciations. Each line must be a word and then its phones: cat K AE T")
    if reserved:
        warnings.append(f"{path}: left out {some(dict.fromkeys(reserved))}, which Kaldi reserves for its own use")
    if unspoken:
        warnings.append(f"{path}: left out {some(unspoken)}, for lack of phones")
    if garbled := [word for word in words if not word.isascii() and _NOT_UTF8.search(word)]:
        warnings.append(
            f"{path} is not UTF-8, at {some(garbled, 2)}. "
            "Save it and the transcripts as UTF-8, or such words may not match"
        )
    return Entries(words, pronunciations, np.reshape(numbers, (len(words), -1)))


def _numbers(*fields: str) -> tuple[float, ...]:
    if not fields:
        return DEFAULT_NUMBERS
    if strangers := [field for field in fields if not _NUMBER.fullmatch(field)]:
        raise ValueError(f"has {strangers[0][:40]} where a number belongs. Give each word its numbers")
    probability, *silence = (float(field.replace(",", ".")) for field in fields)
    if not 0 < probability <= 1:
        raise ValueError(f"has the probability {fields[0]}. It must be above 0 and at most 1, not a count or a log")
    if silence and not (silence[0] <= 1 and all(0 <= value < np.inf for value in silence)):
        raise ValueError(
            f"has {' '.join(fields[1:])} for silence. Give a probability from 0 to 1, and then two factors above 0"
        )
    if silence[:1] == [1]:
        silence[0] = _MOST_SILENCE
    # Montreal Forced Aligner writes 0 for a number that it has not estimated.
    return probability, *(value or np.nan for value in silence), *DEFAULT_NUMBERS[len(fields) :]
