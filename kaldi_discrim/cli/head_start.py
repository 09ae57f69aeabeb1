"""Gives a second core something to do while `train` imports its modules and opens its inputs."""

import re
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import count
from pathlib import Path

# With these, this process may be meant to keep to one thread, or may have no lattices to read.
_RULED_OUT = re.compile(r"--(num.threads[= ]1\b|config|cmd|cache.dir)", re.IGNORECASE)


def head_start(command: str, arguments: Sequence[str]) -> AbstractContextManager[None]:
    """The parser is among those imports, so this guesses that the options come first. A wrong guess does no harm."""
    if command != "train" or len(arguments) < 2 or _RULED_OUT.search(" ".join(arguments)):
        return nullcontext()
    from kaldi_discrim.io.ahead import unzipping_ahead  # other commands start sooner without it

    return unzipping_ahead(Path(arguments[-2], f"lat.{job}.gz") for job in count(1))
