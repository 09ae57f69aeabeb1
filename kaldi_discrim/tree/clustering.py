"""Bottom-up clustering of Gaussians, which finds the questions to ask and ties the leaves that are alike."""

from collections.abc import Iterator, Sequence

import numpy as np

from kaldi_discrim.arrays import Floats, ints
from kaldi_discrim.tree.statistics import TreeStatistics, log_likelihood

Phones = tuple[int, ...]

_MIDDLE_PDF_CLASS = 1


def merges(sums: Floats) -> Iterator[tuple[float, int, int]]:
    """Merges the two rows that lose the least log-likelihood by it, until one is left. Rows with no frames stay out.

    Yields the loss, the row that now stands for both, and the row that has joined it.
    """
    sums, alone, alive = sums.copy(), log_likelihood(sums), sums[:, 0] > 0
    losses = np.full((len(sums), len(sums)), np.inf)

    def compare(row: int, others: np.ndarray) -> None:
        losses[row, others] = losses[others, row] = (
            alone[row] + alone[others] - log_likelihood(sums[row] + sums[others])
        )

    for row in np.flatnonzero(alive).tolist():
        compare(row, np.flatnonzero(alive[:row]))
    for _ in range(alive.sum() - 1):
        kept, joined = divmod(int(losses.argmin()), len(sums))
        yield float(losses[kept, joined]), kept, joined
        sums[kept] += sums[joined]
        alone[kept], alive[joined] = log_likelihood(sums[kept]), False
        losses[joined] = losses[:, joined] = np.inf
        compare(kept, np.flatnonzero(alive & (np.arange(len(sums)) != kept)))


def cluster_phones(statistics: TreeStatistics, centre: int, phone_sets: Sequence[Phones]) -> list[Phones]:
    """Returns the questions to ask of a context: each set of phones, and each cluster of sets that sound alike.

    As in cluster-phones, a phone is judged by its middle state. In an HMM with one state, it is judged by that.
    """
    phone, pdf_class = statistics.events[:, centre], statistics.events[:, -1]
    set_of_phone = np.full(max(phone.max(), *map(max, phone_sets)) + 1, -1)
    for number, phones in enumerate(phone_sets):
        set_of_phone[list(phones)] = number
    has_middle = np.isin(phone, phone[pdf_class == _MIDDLE_PDF_CLASS])
    rows = ints(np.flatnonzero(((pdf_class == _MIDDLE_PDF_CLASS) | ~has_middle) & (set_of_phone[phone] >= 0)))

    clusters, questions = list(phone_sets), list(phone_sets)
    for _, kept, joined in merges(statistics.pooled(rows, ints(set_of_phone[phone[rows]]), len(phone_sets))):
        clusters[kept] += clusters[joined]
        questions.append(clusters[kept])
    return [tuple(sorted(question)) for question in reversed(questions)]
