"""Adapts a model to a little speech from a new voice, accent, room or microphone, with or without transcripts.

With three paths, it takes recordings as build does, and writes a whole new system. With four, it takes and writes
Kaldi's directories. It tries a global transform, MLLR, MAP and discriminative MAP, as far as there is speech for them,
and keeps the one that does best on held-out speech. If none does better, the model stays as it was.
"""

import shlex
from collections.abc import Sequence

from kaldi_discrim.adaptation.adapt import AdaptOptions, adapt, adapt_system
from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal

_OF_RECORDINGS, _OF_DATA = "<corpus> <system-dir> <new-system-dir>", "<data> <lang> <src-dir> <exp-dir>"


def parser() -> Parser:
    result = Parser("adapt", __doc__, "first?", "second?", "third?", "fourth?", main=("graph", "num_threads"))
    result.usage = f"%(prog)s [options] {_OF_RECORDINGS}\n       %(prog)s [options] {_OF_DATA}"
    result.add_options("adaptation", AdaptOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    named, given = parser().parse_paths(arguments)
    paths, options, console = list(named.values()), AdaptOptions.of(given), Terminal()
    if len(paths) not in (3, 4):
        parser().error(f"expected three paths or four, but got {len(paths)}")
    out = shlex.quote(str(paths[-1]))
    if len(paths) == 3:
        adapt_system(paths[0], paths[1], paths[2], options, console)
        console.say(f"Wrote the system. To transcribe: kaldi-discrim transcribe {out} <recording>")
    else:
        adapt(paths[0], paths[1], paths[2], paths[3], options, console)
        console.say(f"Wrote the model. Any graph for its tree serves: kaldi-discrim decode <graph> <data> {out}/decode")
