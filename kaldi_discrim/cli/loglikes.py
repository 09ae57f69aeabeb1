"""Computes log-likelihoods, frames by pdfs, as gmm-compute-likes does. latgen-faster-mapped decodes them."""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.pipes import PipeTerminal, add_max_skipped
from kaldi_discrim.io.matrix import read_matrix, write_array
from kaldi_discrim.io.model import load_model
from kaldi_discrim.io.tables import read_table, write_table
from kaldi_discrim.training.piped import Scorer, each_usable


def parser() -> Parser:
    result = Parser("loglikes", __doc__, "model", "feats-rspecifier", "likes-wspecifier")
    add_max_skipped(result)
    return result


def main(arguments: Sequence[str]) -> None:
    given, terminal = parser().parse(arguments), PipeTerminal()
    scorer, features = Scorer(load_model(given["model"])), read_table(given["feats_rspecifier"], read_matrix)
    names = f"{given['model']} and {given['feats_rspecifier']}"
    entries = each_usable(
        features, lambda _, frames: scorer.log_likelihoods(frames), given["max_skipped"], terminal, names
    )
    terminal.say(f"Done {write_table(given['likes_wspecifier'], entries, write_array)} utterances.")
