"""How a model does on speech that it has not learnt from, and what that does and does not show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_discrim.scoring.significance import relative_change
from kaldi_discrim.scoring.wer import WordErrors

_FEWEST_WORDS, _FEWEST_UTTERANCES = 100, 8  # with fewer, a bootstrap's interval is itself in doubt


@dataclass(frozen=True)
class Check:
    by_utterance: Mapping[str, Sequence[float]]  # as `HeldOutPass` gives them

    @property
    def log_likelihood(self) -> float:
        frames, total = (sum(row[column] for row in self.by_utterance.values()) for column in (0, 1))
        return total / max(frames, 1)

    @property
    def errors(self) -> WordErrors:
        return WordErrors.of_rows([tuple(map(int, row[2:])) for row in self.by_utterance.values()])

    @property
    def words(self) -> int:
        return int(np.sum(self.errors.words))

    def gain_over(self, other: "Check") -> float:
        return self.log_likelihood - other.log_likelihood

    def beats(self, other: "Check") -> bool:
        """Word errors decide. The likelihood decides where they are equal, as they are with no transcripts."""
        if self.by_utterance.keys() != other.by_utterance.keys():  # it would gain by what it failed to decode
            return False
        return (self.errors.total, -self.log_likelihood) < (other.errors.total, -other.log_likelihood)

    def surely_beats(self, other: "Check") -> bool:
        """Whether it has fewer errors by more than chance."""
        return not self._is_too_small and relative_change(other.errors, self.errors).interval[1] < 0

    def verdict(self, unadapted: "Check") -> str:
        """Says what has been shown of a model that beats the unadapted one."""
        if not self.words:
            return (
                f"Held-out speech is likelier by {self.gain_over(unadapted):.2f} per frame. With "
                "no transcripts, errors cannot be counted: transcribe a few minutes to check those."
            )
        counts = f"Errors in {self.words:,} held-out words go from {unadapted.errors.total:,} to {self.errors.total:,}"
        if self._is_too_small:
            return f"{counts}. So little speech can show only a gross fault."
        change = relative_change(unadapted.errors, self.errors)
        return f"{counts}: {change}{'' if change.is_significant else ', which may be chance'}."

    @property
    def _is_too_small(self) -> bool:
        return self.words < _FEWEST_WORDS or int(np.count_nonzero(self.errors.words)) < _FEWEST_UTTERANCES

    def __str__(self) -> str:
        return f"{f'{self.errors}, ' if self.words else ''}log-likelihood {self.log_likelihood:.2f}"
