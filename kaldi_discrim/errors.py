"""The faults that a user can cause, and so must be told about in plain words."""


class DiscrimError(Exception):
    """A fault in the input or the options, or a file that cannot be read or written.

    The message names the file, the utterance if there is one, and the cause.
    """


class FormatError(DiscrimError):
    """Bytes that are not what they should be. Whoever opened the file adds its name."""


class BadUtterance(DiscrimError):
    """A `DiscrimError` about one utterance. The others may be fine, so a loop can catch it and go on."""

    def with_lattice_in(self, path: object) -> str:
        """Returns the message, with `path` named as the file that the lattice came from."""
        return str(self).replace("its lattice", f"its lattice in {path}")
