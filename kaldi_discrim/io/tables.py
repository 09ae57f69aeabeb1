"""Kaldi's tables, named by rspecifiers such as `ark:-` and `scp:feats.scp`, and wspecifiers such as `ark,t:out`."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from isal import igzip

from kaldi_discrim.arguments import described
from kaldi_discrim.errors import ArgumentError, DiscrimError, printable
from kaldi_discrim.io.archive import read_entries
from kaldi_discrim.io.kinds import SCRIPT, is_archive, kind_of, wrong_kind
from kaldi_discrim.io.locations import load_from, open_input, open_output
from kaldi_discrim.io.patterns import expand
from kaldi_discrim.io.reader import Reader, encode
from kaldi_discrim.io.text import fields, parse_mapping
from kaldi_discrim.io.writer import Writer

T = TypeVar("T")

# Of these, only p, t, f, s and cs change what we do. The rest promise or ask for things that cannot change a result.
_READ_OPTIONS = {"b", "t", "o", "no", "p", "np", "s", "ns", "cs", "ncs", "bg"}
_WRITE_OPTIONS = {"b", "t", "f", "nf", "p"}


@dataclass(frozen=True)
class _Specifier:
    kinds: list[str]
    options: set[str]
    location: str

    @classmethod
    def parse(cls, text: str | Path, allowed: set[str], kinds: tuple[list[str], ...]) -> "_Specifier":
        """Parses an rspecifier or a wspecifier. A `Path` is taken as an archive."""
        if not isinstance(text, str):
            return cls(["ark"], set(), os.fspath(text))
        prefix, colon, location = text.partition(":")
        words = prefix.split(",")
        found, options = [word for word in words if word in ("ark", "scp")], set(words) - {"ark", "scp"}
        if not colon or found not in kinds:
            raise DiscrimError(f"{text}: expected a table, such as ark:FILE or scp:FILE")
        if options - allowed:
            raise DiscrimError(f"{text}: there is no option {min(options - allowed)!r}")
        return cls(found, options, location)


def _for_reading(rspecifier: str | Path) -> _Specifier:
    return _Specifier.parse(rspecifier, _READ_OPTIONS, (["ark"], ["scp"]))


def _read_script(location: str) -> dict[str, str]:
    with open_input(location) as reader:
        contents = reader.rest()
        if is_archive(kind := kind_of(reader.head())):
            raise wrong_kind(SCRIPT, f"{kind}: name it as ark:FILE")
    return parse_mapping(contents, location)


def _read_scripts(pattern: str) -> dict[str, str]:
    places: dict[str, str] = {}
    for location in expand(pattern):
        more = _read_script(location)
        if repeated := places.keys() & more.keys():
            raise DiscrimError(f"{location}: {min(repeated)} is also in another file that matches {pattern}")
        places |= more
    return places


def _load_entry(key: str, place: str, read: Callable[[Reader], T], specifier: _Specifier) -> T | None:
    try:
        if not place:
            raise DiscrimError("there is no file name")
        return load_from(place, read, f"{key} of {specifier.location}")
    except DiscrimError as error:
        _fail(specifier, f"{error} (reading {key} of {specifier.location})")
        return None


def _fail(specifier: _Specifier, message: str) -> None:
    if "p" not in specifier.options:
        raise DiscrimError(message) from None
    warnings.warn(printable(message), stacklevel=2)


@contextmanager
def _permitting(specifier: _Specifier) -> Iterator[None]:
    try:
        yield
    except DiscrimError as error:
        _fail(specifier, str(error))


def read_table(rspecifier: str | Path, read: Callable[[Reader], T]) -> Iterator[tuple[str, T]]:
    """Yields each key and value of a table. With the option p, unreadable entries are skipped with a warning."""
    specifier = _for_reading(rspecifier)
    if specifier.kinds == ["scp"]:
        for key, place in _read_scripts(specifier.location).items():
            if (value := _load_entry(key, place, read, specifier)) is not None:
                yield key, value
        return
    with _permitting(specifier):
        for location in expand(specifier.location):
            with _permitting(specifier), open_input(location) as reader:
                yield from read_entries(reader, read)


class Lookup(Generic[T]):
    """Random access to a table, in which each key is fetched once.

    An archive is read only as far as needed, and the entries passed on the way are kept.

    If the options s and cs promise that the archive and the calls are sorted, nothing is kept.
    """

    def __init__(self, rspecifier: str, read: Callable[[Reader], T]) -> None:
        self._specifier, self._read = _for_reading(rspecifier), read
        self._script = _read_scripts(self._specifier.location) if self._specifier.kinds == ["scp"] else None
        self._entries = iter(()) if self._script is not None else read_table(rspecifier, read)
        self._held: dict[str, T] = {}
        self._last_read = self._last_asked = b""

    def pop(self, key: str) -> T | None:
        if self._script is not None:
            return _load_entry(key, self._script[key], self._read, self._specifier) if key in self._script else None
        is_sorted, called_sorted = "s" in self._specifier.options, "cs" in self._specifier.options
        self._last_asked = self._in_order(self._last_asked, key, called_sorted, "cs")
        while key not in self._held and not (is_sorted and self._last_read > self._last_asked):
            if (entry := next(self._entries, None)) is None:
                break
            self._last_read = self._in_order(self._last_read, entry[0], is_sorted, "s")
            if not called_sorted or self._last_read >= self._last_asked:
                self._held[entry[0]] = entry[1]
        return self._held.pop(key, None)

    def finish(self) -> None:
        """Reads to the end, so that damage or a failed pipe is noticed."""
        for _ in self._entries:
            pass

    def _in_order(self, previous: bytes, key: str, promised: bool, option: str) -> bytes:
        if promised and encode(key) < previous:
            raise DiscrimError(f"{self._specifier.location}: {key} is out of order, despite the option {option}")
        return encode(key)


def write_table(
    wspecifier: str | Path, entries: Mapping[str, T] | Iterable[tuple[str, T]], write: Callable[[Writer, T], None]
) -> int:
    """Writes a table, and returns its number of entries.

    Files appear only once they are complete. An archive named *.gz is gzipped.
    """
    specifier = _Specifier.parse(wspecifier, _WRITE_OPTIONS, (["ark"], ["scp"], ["ark", "scp"]))

    def encoded() -> Iterator[tuple[str, bytes]]:
        for key, value in _pairs(entries):
            if fields(key) != [key] or "\n" in key:
                raise DiscrimError(f"{specifier.location}: {key!r} cannot be a key, which is one word")
            write(writer := Writer("t" not in specifier.options), value)
            yield key, writer.getvalue()

    return _write_files(specifier, encoded()) if specifier.kinds == ["scp"] else _write_archive(specifier, encoded())


def encode_entry(key: str, value: T, write: Callable[[Writer, T], None]) -> bytes:
    """Returns the bytes of one entry of a binary archive."""
    writer = Writer(binary=True)
    writer.token(key)
    write(writer, value)
    return writer.getvalue()


def _pairs(entries: Mapping[str, T] | Iterable[tuple[str, T]]) -> Iterator[tuple[str, T]]:
    wanted = "entries must be a dict, or pairs of a key and a value"
    if not isinstance(entries, Iterable):
        raise ArgumentError(f"{wanted}, not {described(entries)}")
    for entry in entries.items() if isinstance(entries, Mapping) else entries:
        if not isinstance(entry, tuple | list) or len(entry) != 2:
            raise ArgumentError(f"{wanted}, but one is {described(entry)}")
        if not isinstance(entry[0], str):
            raise ArgumentError(f"a key must be a str, not {described(entry[0])}")
        yield entry


def _write_files(specifier: _Specifier, entries: Iterator[tuple[str, bytes]]) -> int:
    places, count = _read_script(specifier.location), 0
    for key, contents in entries:
        if places.get(key):
            with open_output(places[key]) as file:
                file.write(contents)
            count += 1
        elif "p" not in specifier.options:
            raise DiscrimError(f"{specifier.location} has no file name for {key}")
    return count


def _write_archive(specifier: _Specifier, entries: Iterator[tuple[str, bytes]]) -> int:
    archive, script = specifier.location, None
    if "scp" in specifier.kinds:
        archive, _, script = specifier.location.partition(",")
        if not script or archive in ("", "-") or archive.startswith("|") or archive.endswith(".gz"):
            raise DiscrimError(f"{specifier.location}: expected ARCHIVE,SCRIPT, where the archive is a plain file")
    count = offset = 0
    with ExitStack() as stack:
        index = stack.enter_context(open_output(script)) if script else None
        file = stack.enter_context(open_output(archive))
        if archive.endswith(".gz") and not archive.startswith("|"):
            file = stack.enter_context(igzip.IGzipFile("", "wb", fileobj=file, mtime=0))  # type: ignore[arg-type]
        for key, contents in entries:
            offset += file.write(encode(f"{key} "))
            if index:
                index.write(encode(f"{key} {archive}:{offset}\n"))
            offset += file.write(contents)
            count += 1
            if "f" in specifier.options:
                file.flush()
        if index:
            index.flush()  # so that a full disk shows before the archive is replaced
    return count
