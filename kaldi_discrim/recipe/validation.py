"""What a decode of the validation speech says of the two models."""

from dataclasses import dataclass

from kaldi_discrim.dirs.system import SystemInfo
from kaldi_discrim.scoring.best_paths import ErrorsAtWeights


@dataclass(frozen=True)
class Validation:
    """The errors of each model, at the weights that suit it best."""

    ml: ErrorsAtWeights
    discriminative: ErrorsAtWeights

    @property
    def helps(self) -> bool:
        """Whether discriminative training leaves fewer errors."""
        return self.discriminative.scored.errors.total < self.ml.scored.errors.total

    @property
    def best(self) -> ErrorsAtWeights:
        return self.discriminative if self.helps else self.ml

    @property
    def info(self) -> SystemInfo:
        best, errors = self.best, self.ml.scored.errors
        wer, words = best.scored.errors.percent, int(errors.words.sum())
        return SystemInfo(best.lmwt, best.word_penalty, self.helps, wer, errors.percent, words)
