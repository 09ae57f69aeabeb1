"""Trains a whole system from recordings and a lexicon, and prints its word error rate on speech that it has not seen.

<corpus> is a Kaldi data directory, or a folder with a folder for each speaker, where each recording has a .txt, .lab
or .TextGrid file beside it. <lexicon> has a word and its phones on each line, or is a Kaldi dict directory.
"""

import shlex
from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.recipe.build import build
from kaldi_discrim.recipe.options import BuildOptions


def parser() -> Parser:
    result = Parser("build", __doc__, "corpus", "lexicon", "system-dir", main=("lm", "effort", "num_threads", "cmd"))
    result.add_options("the system", BuildOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    build(paths["corpus"], paths["lexicon"], paths["system-dir"], BuildOptions.of(given), Terminal())
    suggest_uses(paths["system-dir"], "<recording>", paths["corpus"], "<out-dir>")


def suggest_uses(system: Path, recording: object, corpus: object, out: object) -> None:
    def typed(*words: object) -> str:
        return " ".join(shlex.quote(str(word)) if isinstance(word, Path) else str(word) for word in words)

    Terminal().say(f"To transcribe: kaldi-discrim transcribe {typed(system, recording)}")
    Terminal().say(f"To align:      kaldi-discrim align {typed(corpus, system, out)}")
