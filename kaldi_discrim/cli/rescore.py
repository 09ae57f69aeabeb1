"""Replaces the acoustic costs of lattices with a model's, as gmm-rescore-lattice does."""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.pipes import PipeTerminal, add_max_skipped, required, usable_entries
from kaldi_discrim.io.lattice import read_lattice, write_lattice
from kaldi_discrim.io.matrix import read_matrix
from kaldi_discrim.io.model import load_model
from kaldi_discrim.io.tables import Lookup, write_table
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.training.piped import Scorer


def parser() -> Parser:
    result = Parser("rescore", __doc__, "model", "lats-rspecifier", "feats-rspecifier", "lats-wspecifier")
    add_max_skipped(result)
    return result


def main(arguments: Sequence[str]) -> None:
    given, terminal = parser().parse(arguments), PipeTerminal()
    scorer, features = Scorer(load_model(given["model"])), Lookup(given["feats_rspecifier"], read_matrix)

    def rescore(key: str, lattice: Lattice) -> Lattice:
        return scorer.rescore(lattice, required(features, key, "feats_rspecifier", given))

    entries = usable_entries(given, "lats_rspecifier", read_lattice, rescore)
    count = write_table(given["lats_wspecifier"], entries, write_lattice)
    features.finish()
    terminal.say(f"Done {count} lattices.")
