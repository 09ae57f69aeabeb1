"""The faults that a user can cause, and so must be told about in plain words."""

import re

# Control characters but for tab and newline, marks that break or reorder a line, and bytes that are not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(message: str) -> str:
    """Escapes what a terminal would act on. Ids and file names may hold anything, so every message goes through it."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1].replace("\\udc", "\\x"), message)


class DiscrimError(Exception):
    """A fault in the input or the options, or a file that cannot be read or written.

    The message names the file, the utterance if there is one, and the cause.
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class ArgumentError(DiscrimError, TypeError, ValueError):
    """A `DiscrimError` for a mistake in the call itself, such as an argument of the wrong type or shape.

    It would recur with every utterance, so it is never a `BadUtterance`. It is also a `TypeError` and a `ValueError`.
    """


class FormatError(DiscrimError):
    """Bytes that are not what they should be. Whoever opened the file adds its name."""


class BadUtterance(DiscrimError):
    """A `DiscrimError` about one utterance. The others may be fine, so a loop can catch it and go on."""

    def with_lattice_in(self, path: object) -> str:
        """Returns the message, with `path` named as the file that the lattice came from."""
        return str(self).replace("its lattice", f"its lattice in {path}")
