"""Replaces the acoustic costs of lattices with a model's, as gmm-rescore-lattice does.

The model may be a directory, or a structured.mdl. Those lattices come out phone-aligned.
"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.pipes import PipeTerminal, add_max_skipped, complete, required, usable_entries
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.formats.lattice import read_lattice, write_lattice
from kaldi_discrim.formats.matrix import read_matrix
from kaldi_discrim.formats.model import is_structured, read_model
from kaldi_discrim.io.locations import load_from
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.tables import Lookup, write_table
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.loss.scorer import Scorer


def parser() -> Parser:
    result = Parser("rescore", __doc__, "model", "lats-rspecifier", "feats-rspecifier", "lats-wspecifier")
    add_max_skipped(result)
    return result


def _read_rescorer(reader: Reader) -> Callable[[Lattice, np.ndarray], Lattice]:
    if not is_structured(reader):
        return Scorer(read_model(reader)).rescore
    from kaldi_discrim.structured.file import read_structured_model  # slow to load

    return read_structured_model(reader).rescore_lattice


def main(arguments: Sequence[str]) -> None:
    given, terminal = parser().parse(arguments), PipeTerminal()
    location = (
        str(ModelDirectory.at(Path(given["model"])).model_path) if os.path.isdir(given["model"]) else given["model"]
    )
    rescorer, features = load_from(location, _read_rescorer), Lookup(given["feats_rspecifier"], read_matrix)

    def rescore(key: str, lattice: Lattice) -> Lattice:
        return rescorer(lattice, required(features, key, "feats_rspecifier", given))

    entries = usable_entries(given, "lats_rspecifier", read_lattice, rescore)
    count = write_table(given["lats_wspecifier"], complete(entries, given["lats_rspecifier"], features), write_lattice)
    terminal.say(f"Done {count} lattices.")
