"""Reports utterances that cannot be used, and fails if there are too many."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.runtime.console import Console

T = TypeVar("T")
R = TypeVar("R")

_SHOWN = 5


def check_skipped(
    skipped: dict[str, str], used: int, limit: float, console: Console, inputs: str, listing: object = None
) -> None:
    """Warns of skipped utterances, or fails if there are too many. `listing` is a file that lists them all."""
    if not skipped and used:
        return
    total = len(skipped) + used
    lines = [f"  {key}: {reason}" for key, reason in islice(skipped.items(), _SHOWN)]
    if len(skipped) > _SHOWN:
        lines.append(f"  and {len(skipped) - _SHOWN} more" + (f", listed in {listing}" if listing else ""))
    if not used or len(skipped) > limit * total:
        headline = f"{len(skipped)} of {total} utterances cannot be used, and --max-skipped is {limit:g}."
        raise DiscrimError("\n".join((f"{headline} Do {inputs} belong together?", *lines)))
    console.warn("\n".join((f"skipped {len(skipped)} of {total} utterances:", *lines)))


def each_usable(
    entries: Iterable[tuple[str, T]], work: Callable[[str, T], R], max_skipped: float, console: Console, inputs: str
) -> Iterator[tuple[str, R]]:
    """Yields the result of `work` on each entry, skipping bad utterances, and then calls `check_skipped`.

    The caller decides whether an empty stream is an error.
    """
    used, skipped = 0, {}
    for key, value in entries:
        try:
            result = work(key, value)
        except BadUtterance as reason:
            skipped[key] = str(reason)
        else:
            used += 1
            yield key, result
    if skipped:
        check_skipped(skipped, used, max_skipped, console, inputs)
