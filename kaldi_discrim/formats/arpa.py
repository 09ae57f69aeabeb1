"""Language models in the ARPA format.

kaldilm has Kaldi's converter, but it ends the process on a malformed file.
"""

import re
from collections import deque
from collections.abc import Iterator

import numpy as np

from kaldi_discrim._kernels.arpa_lines import Vocabulary, format_ngrams, parse_ngrams
from kaldi_discrim.arrays import in_blocks
from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.blocks import text_blocks
from kaldi_discrim.io.reader import Reader, decode, encode
from kaldi_discrim.lm.ngrams import MARKS, Listing, Ngrams

_COUNT = re.compile(rb"ngram\s+(\d{1,3})\s*=\s*(\d{1,12})")
_HEADING = re.compile(rb"^[ \t\v\f]*(\\(?:data\\|end\\|\d{1,3}-grams:))[ \t\v\f]*\n", re.MULTILINE)
_DATA, _END = b"\\data\\", b"\\end\\"
_LINES_AT_ONCE = 1 << 15


def read_arpa(reader: Reader) -> Ngrams:
    """As in Kaldi, a section may be shorter than the header says, but not longer or missing."""
    pieces = _pieces(reader)
    if not any(piece == _DATA for _, piece in pieces):  # any text may come first
        raise FormatError("expected a language model, as an FST or in the ARPA format with a line \\data\\")
    promised: dict[int, int] = {}  # by order
    sections: dict[int, list[Listing]] = {}
    words, order = Vocabulary(map(encode, MARKS)), 0
    for number, piece in pieces:
        if piece == _END:
            deque(pieces, maxlen=0)  # gzip's checksum comes last
            warnings = _check_counts(sections, promised)
            listings = [_joined(sections.pop(n, []), n) for n in range(1, max([1, *promised]) + 1)]
            return Ngrams.of(list(map(decode, words)), listings, warnings)
        if piece.endswith(b"-grams:"):
            sections.setdefault(order := int(piece[1:].partition(b"-")[0]), [])
        elif order:
            sections[order].append(_parse_ngrams(piece, order, number, words))
        else:
            promised.update(_parse_counts(piece, number))
    raise FormatError("it has no line \\end\\, so it is truncated")


def _pieces(reader: Reader) -> Iterator[tuple[int, bytes]]:
    """Yields each heading, trimmed, and the whole lines between them in blocks, each with its first line's number."""
    number = 1
    for block in text_blocks(reader):
        for place, piece in enumerate(_HEADING.split(block) if b"\\" in block else [block]):
            yield number, piece
            number += place % 2 or piece.count(b"\n")


def _lines(block: bytes, first: int) -> Iterator[tuple[int, bytes]]:
    return ((number, line.strip()) for number, line in enumerate(block.split(b"\n"), first) if line.strip())


def _unexpected(number: int, expected: str, line: bytes) -> FormatError:
    return FormatError(f"line {number}: expected {expected}, but found {decode(line)[:60]!r}")


def _parse_counts(block: bytes, first: int) -> Iterator[tuple[int, int]]:
    for number, line in _lines(block, first):
        if not (count := _COUNT.fullmatch(line)):
            raise _unexpected(number, "a count such as 'ngram 1=500'", line)
        yield int(count[1]), int(count[2])


def _parse_ngrams(block: bytes, order: int, first: int, words: Vocabulary) -> Listing:
    ids, log_prob, back_off, fault = parse_ngrams(block, order, words)
    if fault >= 0:
        raise _unexpected(first + fault, f"a log-probability and a {order}-gram", block.split(b"\n")[fault].strip())
    return Listing(ids, log_prob, back_off)


def _joined(parts: list[Listing], order: int) -> Listing:
    empty = Listing(np.empty((0, order), np.int32), np.empty(0), np.empty(0))
    return Listing(*map(np.concatenate, zip(empty, *parts, strict=True)))


def _check_counts(sections: dict[int, list[Listing]], promised: dict[int, int]) -> list[str]:
    warnings = []
    for order in sorted({*sections, *range(1, max(promised, default=0) + 1)}):
        found, count = sum(len(part.words) for part in sections.get(order, ())), promised.get(order, 0)
        if found > count:
            raise FormatError(f"it has more {order}-grams than its \\data\\ section says")
        if order not in sections and (count or order not in promised):
            raise FormatError(f"it has no section \\{order}-grams:, though its \\data\\ section calls for one")
        if found < count:
            warnings.append(f"it has {found:,} {order}-grams, but its \\data\\ section says {count:,}")
    return warnings


def encode_arpa(ngrams: Ngrams) -> bytes:
    return b"".join(arpa_blocks(ngrams))


def arpa_blocks(ngrams: Ngrams) -> Iterator[bytes]:
    """Yields an ARPA file piece by piece, with the tabs that KenLM needs. A back-off weight of 0 is left out."""
    words = [encode(word) for word in ngrams.words]
    yield _DATA + b"\n"
    for order, level in enumerate(ngrams.levels, 1):
        yield b"ngram %d=%d\n" % (order, np.count_nonzero(level.listed))
    for order, level in enumerate(ngrams.levels, 1):
        yield b"\n\\%d-grams:\n" % order
        listed = np.flatnonzero(level.listed)
        for block in in_blocks(len(listed), _LINES_AT_ONCE):
            index = listed[block]
            log_prob, back_off = (each[index].astype(np.float64) for each in (level.log_prob, level.back_off))
            yield format_ngrams(words, ngrams.spell(order, index), log_prob, back_off)
    yield b"\n" + _END + b"\n"
