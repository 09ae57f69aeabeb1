"""Accumulates numerator and denominator statistics from signed posteriors, as gmm-acc-stats2 does."""

from collections.abc import Sequence

import numpy as np

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.pipes import (
    PipeTerminal,
    add_binary,
    add_max_skipped,
    load_diagonal_model,
    required,
    usable_entries,
)
from kaldi_discrim.io.accumulators import Accumulators, write_accumulators
from kaldi_discrim.io.locations import save_to
from kaldi_discrim.io.matrix import read_matrix
from kaldi_discrim.io.posterior import read_posterior
from kaldi_discrim.io.tables import Lookup
from kaldi_discrim.loss.scorer import Scorer


def parser() -> Parser:
    result = Parser("acc-stats", __doc__, "model", "feats-rspecifier", "post-rspecifier", "num-stats", "den-stats")
    add_binary(result)
    add_max_skipped(result)
    return result


def main(arguments: Sequence[str]) -> None:
    given, terminal = parser().parse(arguments), PipeTerminal()
    model, posteriors = load_diagonal_model(given["model"]), Lookup(given["post_rspecifier"], read_posterior)
    scorer = Scorer(model)
    num_den = scorer.zeros()

    def add(key: str, features: np.ndarray) -> None:
        scorer.accumulate(features, required(posteriors, key, "post_rspecifier", given), num_den)

    count = sum(1 for _ in usable_entries(given, "feats_rspecifier", read_matrix, add))
    posteriors.finish()
    for name, statistics in zip(("num_stats", "den_stats"), num_den, strict=True):
        accumulators = Accumulators(model.gmms.offsets, statistics, total_frames=float(statistics.count.sum()))
        save_to(given[name], write_accumulators, accumulators, given["binary"])
    terminal.say(f"Done {count} utterances.")
