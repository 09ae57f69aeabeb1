"""Lines go to standard output. Warnings, and a progress bar if it is a terminal, go to standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from kaldi_discrim.training.console import Advance, Console


class Terminal(Console):
    def say(self, line: str) -> None:
        print(line.encode("utf-8", "backslashreplace").decode(), flush=True)

    def warn(self, line: str) -> None:
        print(f"warning: {line}", file=sys.stderr, flush=True)

    @contextmanager
    def progress(self, label: str, utterances: int) -> Iterator[Advance]:
        if not sys.stderr.isatty():
            yield lambda done: None
            return
        from tqdm import tqdm

        with tqdm(desc=label, total=utterances, unit="utt", leave=False) as bar:
            yield bar.update
