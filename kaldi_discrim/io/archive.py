"""Archives: a key, a space and an object, over and over."""

from codecs import BOM_UTF8
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.files import reading
from kaldi_discrim.io.kinds import expecting, is_foreign
from kaldi_discrim.io.reader import Reader

T = TypeVar("T")


def read_entries(reader: Reader, read: Callable[[Reader], T]) -> Iterator[tuple[str, T]]:
    if reader.peek(len(BOM_UTF8)) == BOM_UTF8:  # or it would be part of the first key
        reader.skip(len(BOM_UTF8))
    with expecting(reader, read, archive=True):
        # Nearly any bytes pass for a key, and a key alone is an empty alignment, so parsing might not fail.
        if reader.peek(1) and is_foreign(reader.head()):
            raise FormatError("not an archive")
        while not reader.at_end():
            key = reader.token()
            try:
                value = read(reader)
            except FormatError as error:
                raise FormatError(f"at {key[:80]}: {error}") from None
            yield key, value


def read_archive(path: Path, read: Callable[[Reader], T]) -> Iterator[tuple[str, T]]:
    with reading(path) as reader:
        yield from read_entries(reader, read)
