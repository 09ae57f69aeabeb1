"""Whether two systems really differ on a test set."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.scoring.references import Scored
from kaldi_discrim.scoring.wer import WordErrors

_RESAMPLES = 10_000


@dataclass(frozen=True)
class Comparison:
    """Whether two systems differ by more than chance. It prints as `kaldi-discrim score` does with two models.

    Attributes
    ----------
    difference : int
        The second system's errors less the first's.
    changed_words : int
        The edit distance between their hypotheses.
    interval : (int, int)
        Holds the difference in 95% of resampled test sets.
    p_value : float
        Two-sided, from the same bootstrap over utterances.
    """

    difference: int
    changed_words: int
    interval: tuple[int, int]
    p_value: float

    @property
    def threshold(self) -> float:
        """If each of K changed words were as likely to help as to hurt, 95% of differences would be within this.

        Povey 2004, section 5.3.2.
        """
        return 1.96 * self.changed_words**0.5

    def __str__(self) -> str:
        def verdict(significant: bool) -> str:
            return "significant" if significant else "not significant"

        return (
            f"The second model makes {abs(self.difference)} {'more' if self.difference > 0 else 'fewer'} errors.\n"
            f"Changed words: {self.changed_words}, so chance explains up to {self.threshold:.0f} errors at 95%: "
            f"{verdict(abs(self.difference) > self.threshold)}.\n"
            f"Bootstrap over utterances: 95% interval {self.interval[0]:+d} to {self.interval[1]:+d} errors, "
            f"p = {self.p_value:.2g}: {verdict(self.p_value < 0.05)}."
        )


def compare_scored(first: Scored, second: Scored) -> Comparison:
    if differing := first.hypotheses.keys() ^ second.hypotheses.keys():
        raise DiscrimError(f"the two models cannot be compared, since only one has a hypothesis for {min(differing)}")
    return compare(first.errors, second.errors, list(first.hypotheses.values()), list(second.hypotheses.values()))


def compare(
    first: WordErrors,
    second: WordErrors,
    first_words: Sequence[Sequence[Hashable]],
    second_words: Sequence[Sequence[Hashable]],
) -> Comparison:
    """Both tests are two-sided. The bootstrap is seeded, so it always gives the same answer."""
    differences = second.errors - first.errors
    # A resampled total depends only on how often each distinct difference is drawn.
    values, counts = np.unique(differences, return_counts=True)
    totals = np.random.default_rng(0).multinomial(len(differences), counts / counts.sum(), _RESAMPLES) @ values
    low, high = np.percentile(totals, [2.5, 97.5]).round().astype(int).tolist()
    p_value = min(1, 2 * (1 + min(np.sum(totals >= 0), np.sum(totals <= 0))) / (1 + _RESAMPLES))
    changed = WordErrors.count(first_words, second_words).total
    return Comparison(int(differences.sum()), changed, (low, high), float(p_value))
