"""Whether two systems really differ on a test set."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Ints
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.scoring.references import ScoredHypotheses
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


@dataclass(frozen=True)
class RelativeChange:
    """The second system's errors minus the first's, as a percentage of the first's."""

    percent: float
    interval: tuple[float, float]  # holds it in 95% of resampled test sets

    @property
    def is_significant(self) -> bool:
        return not self.interval[0] <= 0 <= self.interval[1]

    def __str__(self) -> str:
        return f"{self.percent:+.1f}% ({self.interval[0]:+.1f} to {self.interval[1]:+.1f})"


def relative_change(first: WordErrors, second: WordErrors) -> RelativeChange:
    """Returns the relative change in errors, with its interval from a seeded, paired bootstrap.

    Any rise from zero errors is infinite.
    """
    errors = np.column_stack((first.errors, second.errors))
    before, after = np.vstack((errors.sum(axis=0), _resampled_totals(errors))).T
    with np.errstate(divide="ignore", invalid="ignore"):
        percents = np.where(after == before, 0, 100 * (after - before) / before)
    low, high = np.percentile(percents[1:], [2.5, 97.5], method="nearest").tolist()
    return RelativeChange(float(percents[0]), (low, high))


def check_paired(first: ScoredHypotheses, second: ScoredHypotheses, names: str) -> None:
    if differing := first.hypotheses.keys() ^ second.hypotheses.keys():
        raise DiscrimError(f"{names} cannot be compared, since only one has a hypothesis for {min(differing)}")


def compare_scored(first: ScoredHypotheses, second: ScoredHypotheses) -> Comparison:
    check_paired(first, second, "the two models")
    return compare(first.errors, second.errors, list(first.hypotheses.values()), list(second.hypotheses.values()))


def compare(
    first: WordErrors,
    second: WordErrors,
    first_words: Sequence[Sequence[Hashable]],
    second_words: Sequence[Sequence[Hashable]],
) -> Comparison:
    """Tests whether two systems differ. Both tests are two-sided, and the bootstrap is seeded, so it is repeatable."""
    differences = second.errors - first.errors
    totals = _resampled_totals(differences)
    low, high = np.percentile(totals, [2.5, 97.5]).round().astype(int).tolist()
    p_value = min(1, 2 * (1 + min(np.sum(totals >= 0), np.sum(totals <= 0))) / (1 + _RESAMPLES))
    changed = WordErrors.count(first_words, second_words).total
    return Comparison(int(differences.sum()), changed, (low, high), float(p_value))


def _resampled_totals(by_utterance: Ints) -> Ints:
    # A total depends only on how often each distinct value is drawn.
    values, counts = np.unique(by_utterance, return_counts=True, axis=0)
    return np.random.default_rng(0).multinomial(len(by_utterance), counts / counts.sum(), _RESAMPLES) @ values
