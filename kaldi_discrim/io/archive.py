"""Archives: a key, a space and an object, over and over."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.files import reading
from kaldi_discrim.io.reader import Reader

T = TypeVar("T")


def read_entries(reader: Reader, read: Callable[[Reader], T]) -> Iterator[tuple[str, T]]:
    while not reader.at_end():
        key = reader.token()
        try:
            value = read(reader)
        except FormatError as error:
            raise FormatError(f"at {key[:80] if key.isprintable() else ascii(key[:30])}: {error}") from None
        yield key, value


def read_archive(path: Path, read: Callable[[Reader], T]) -> Iterator[tuple[str, T]]:
    with reading(path) as reader:
        yield from read_entries(reader, read)
