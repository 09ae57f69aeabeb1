"""Decides whether inputs that do not seem to belong together cause an error or a warning."""

from dataclasses import dataclass

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.runtime.console import Console


@dataclass(frozen=True)
class Mismatch:
    message: str
    certain: bool  # true if no valid set-up could give the same evidence


def report(mismatch: Mismatch | None, console: Console, *, matters: bool = True) -> None:
    """Stops if the result is sure to be wrong, and otherwise warns. `matters` is false if the input goes unused."""
    if mismatch is None:
        return
    if mismatch.certain and matters:
        raise DiscrimError(mismatch.message)
    console.warn(mismatch.message if matters else f"{mismatch.message}. This run reads no words, so it is not affected")
