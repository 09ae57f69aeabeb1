"""Accumulates numerator and denominator statistics from signed posteriors, as gmm-acc-stats2 does.

The features may be those of a whole corpus and the posteriors those of one job. So an utterance with no posteriors
counts as unusable only if you give --max-skipped.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.pipes import (
    PipeTerminal,
    add_binary,
    add_max_skipped,
    load_diagonal_model,
    require_some,
    usable,
)
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.accumulators import Accumulators, write_accumulators
from kaldi_discrim.formats.matrix import read_matrix
from kaldi_discrim.formats.posterior import read_posterior
from kaldi_discrim.io.locations import save_together
from kaldi_discrim.io.tables import Lookup, read_table
from kaldi_discrim.lattice.posterior import Posterior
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
    passed_over = 0

    def with_posteriors() -> Iterator[tuple[str, tuple[np.ndarray, Posterior | None]]]:
        nonlocal passed_over
        for key, features in read_table(given["feats_rspecifier"], read_matrix):
            if (posterior := posteriors.pop(key)) is not None or "max_skipped" in given:
                yield key, (features, posterior)
            else:
                passed_over += 1

    def add(_: str, utterance: tuple[np.ndarray, Posterior | None]) -> None:
        features, posterior = utterance
        if posterior is None:
            raise BadUtterance(f"{given['post_rspecifier']} has nothing for it")
        scorer.accumulate(features, posterior, num_den)

    count = sum(1 for _ in usable(given, with_posteriors(), add))
    posteriors.finish()
    if passed_over and not count:
        raise DiscrimError(f"{given['post_rspecifier']} has none of the utterances of {given['feats_rspecifier']}")
    require_some(count, given["feats_rspecifier"])
    both = [Accumulators(model.gmms.offsets, each, total_frames=float(each.count.sum())) for each in num_den]
    save_together(zip((given["num_stats"], given["den_stats"]), both, strict=True), write_accumulators, given["binary"])
    others = f"; {passed_over} more have features but no posteriors" if passed_over else ""
    terminal.say(f"Done {count} utterances{others}.")
