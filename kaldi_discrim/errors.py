"""The faults that a user can cause, and so must be told about in plain words."""


class DiscrimError(Exception):
    """Stops a command. The message names the file, the utterance if there is one, and the cause."""


class FormatError(DiscrimError):
    """Bytes that are not what they should be. Whoever opened the file adds its name."""


class BadUtterance(DiscrimError):
    """One utterance cannot be used; the others may be fine."""

    def with_lattice_in(self, path: object) -> str:
        """The reason, naming the file. Code that works on a lattice does not know where it came from."""
        return str(self).replace("its lattice", f"its lattice in {path}")
