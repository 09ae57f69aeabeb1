"""Computes log-likelihoods, frames by pdfs, as gmm-compute-likes does. latgen-faster-mapped decodes them."""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.pipes import PipeTerminal, add_max_skipped, usable_entries
from kaldi_discrim.formats.matrix import read_matrix, write_array
from kaldi_discrim.formats.model import load_model
from kaldi_discrim.io.tables import write_table
from kaldi_discrim.loss.scorer import Scorer


def parser() -> Parser:
    result = Parser("loglikes", __doc__, "model", "feats-rspecifier", "likes-wspecifier")
    add_max_skipped(result)
    return result


def main(arguments: Sequence[str]) -> None:
    given, terminal = parser().parse(arguments), PipeTerminal()
    scorer = Scorer(load_model(given["model"]))
    entries = usable_entries(given, "feats_rspecifier", read_matrix, lambda _, frames: scorer.log_likelihoods(frames))
    terminal.say(f"Done {write_table(given['likes_wspecifier'], entries, write_array)} utterances.")
