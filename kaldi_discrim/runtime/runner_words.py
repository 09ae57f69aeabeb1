"""Prepares arguments for Kaldi's run.pl, queue.pl and slurm.pl, which paste most of them into shell code."""

import glob
import os
import re
import secrets
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_discrim.errors import DiscrimError

# A word as the shell would find it, with its quotes. A quote that is never closed is an ordinary character.
_WORD = re.compile(r"""(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|\S)+""", re.ASCII)
_QUOTED = re.compile(r"""(['"]).*\1""")

# The runners read these options' values themselves, so no shell would take their quotes off.
_RUNNERS_OWN = ("--config", "--gpu", "--max-jobs-run", "--num-threads", "--pick", "-tc")

_PLAIN_PATH = re.compile(r"(?!-|.*JOB)[\w./+,:@%=^\x80-\U0010ffff-]+")


def split_cmd(cmd: str) -> list[str]:
    """Splits --cmd as the shell splits an unquoted $cmd, which keeps its quotes.

    So the quotes in `queue.pl -l 'hostname=b*|c*'` reach qsub's shell. Quotes that could not work in that way are taken
    as meant for us, and removed: see `_is_quoted_for_us`.
    """
    words: list[str] = []
    for word in _WORD.findall(cmd):
        try:
            bare = "".join(shlex.split(word))
        except ValueError:
            bare = word
        words += [bare] if bare != word and _is_quoted_for_us(bare, words) else sorted(glob.glob(word)) or [word]
    return words


def _is_quoted_for_us(bare: str, before: list[str]) -> bool:
    names_the_runner = not any(word.startswith("-") for word in before)
    return (
        names_the_runner
        or before[-1] in _RUNNERS_OWN
        or os.path.isfile(bare)
        or len(bare.split()) != 1
        or bool(_QUOTED.search(bare))  # a second layer, which is the one for the runner
    )


@contextmanager
def plain_name(directory: Path) -> Iterator[Path]:
    """Yields a path to `directory` with no shell characters and no JOB: its own, or that of a temporary link.

    Quoting cannot serve, since a runner also opens the log by the name that it was given. The link is made as near
    to `directory` as possible, or else in the working directory, where the other machines can see it too.
    """
    if _PLAIN_PATH.fullmatch(str(directory)):
        yield directory
        return
    for parent in (*directory.parents, Path()):
        link = parent / f".jobs-{secrets.token_hex(6)}"
        if _PLAIN_PATH.fullmatch(str(link)) and parent != Path("/") and os.access(parent, os.W_OK):
            link.symlink_to(directory.resolve())
            try:
                yield link
            finally:
                link.unlink(missing_ok=True)
            return
    raise DiscrimError(
        f"{directory}: Kaldi's runners cannot take a path with spaces, shell characters or JOB, "
        "and there is nowhere to make a link to it"
    )
