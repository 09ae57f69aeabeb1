"""Reads text that may be too large to hold as lines, a block at a time."""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from io import IncrementalNewlineDecoder

import numpy as np

from kaldi_discrim.arrays import Ints
from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.kinds import instead_of_text
from kaldi_discrim.io.reader import Reader, decode, encode

_BLOCK_SIZE = 1 << 20
_LEADING_MARKS = re.compile("^\ufeff+", re.MULTILINE)


def text_blocks(reader: Reader) -> Iterator[bytes]:
    """Yields whole lines as UTF-8, each ending in a line feed. It accepts the same files as `parse_lines`."""
    head = reader.peek(_BLOCK_SIZE)
    if kind := instead_of_text(head):
        raise FormatError(f"expected text, but it is {kind}")
    decoder, rest = IncrementalNewlineDecoder(_decoder(head), translate=True), ""
    while True:
        raw = reader.peek(_BLOCK_SIZE)
        reader.skip(len(raw))
        text = rest + decoder.decode(raw, final=not raw)
        if "\0" in text:
            raise FormatError("expected text, but it is binary, or UTF-16 with no byte-order mark")
        lines, end, rest = text.rpartition("\n") if raw else (text, "\n", "")
        yield encode((_LEADING_MARKS.sub("", lines) if "\ufeff" in lines else lines) + end)
        if not raw:
            return


def _decoder(head: bytes) -> codecs.IncrementalDecoder:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return codecs.getincrementaldecoder("utf-32")("replace")
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return codecs.getincrementaldecoder("utf-16")("replace")
    return codecs.getincrementaldecoder("utf-8")("surrogateescape")


class Numbering(dict[bytes, int]):
    """Numbers words in the order in which they are first seen."""

    def __init__(self, first: Iterable[str]) -> None:
        super().__init__((encode(word), number) for number, word in enumerate(first))

    def __missing__(self, word: bytes) -> int:
        return self.setdefault(word, len(self))

    def numbers(self, words: Sequence[bytes]) -> Ints:
        return np.fromiter(map(self.__getitem__, words), np.int32, len(words))

    def words(self) -> list[str]:
        return list(map(decode, self))
