"""Divides the speech into folds, each of which is held out in turn."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from kaldi_discrim.dirs.checksums import checksum
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.lang import spoken_words
from kaldi_discrim.recipe.corpus import FRAMES_PER_MINUTE

MANY_SPEAKERS = 8

_FOLDS = 4
_ENOUGH_HELD_OUT = 20 * FRAMES_PER_MINUTE


@dataclass(frozen=True)
class Folds:
    frames: dict[str, int]  # of every usable utterance
    transcribed: list[str]
    held_out: list[list[str]]

    @classmethod
    def of(cls, data: DataDirectory, frames: dict[str, int]) -> "Folds":
        """A fold has whole speakers, if there are many. A few are likely to be the users, so it has a run from each."""
        text, by_speaker = data.text if (data.directory / "text").exists() else {}, data.by_speaker(frames)
        ordered = [key for speaker in sorted(by_speaker, key=checksum) for key in by_speaker[speaker]]
        if len(by_speaker) < MANY_SPEAKERS:
            place = {key: number / len(keys) for keys in by_speaker.values() for number, key in enumerate(keys)}
            ordered.sort(key=place.__getitem__)
        transcribed = [key for key in ordered if spoken_words(text.get(key, ""))]
        others = [key for key in ordered if not spoken_words(text.get(key, ""))]
        pairs = zip_longest(_runs(transcribed, frames), _runs(others, frames), fillvalue=list[str]())
        return cls(frames, transcribed, [first + second for first, second in pairs if first or second])

    @property
    def groups(self) -> list[list[str]]:
        """The folds, and then the utterances that are never held out. The model of a fold learns from all the rest."""
        in_folds = {key for fold in self.held_out for key in fold}
        return [*self.held_out, [key for key in self.frames if key not in in_folds]]

    def minutes(self, keys: list[str] | None = None) -> float:
        return sum(map(self.frames.__getitem__, self.frames if keys is None else keys)) / FRAMES_PER_MINUTE


def _runs(keys: list[str], frames: Mapping[str, int]) -> list[list[str]]:
    """Returns the quarters of the speech or, if there is plenty, only enough to check a model on."""
    lengths = np.array([frames[key] for key in keys])
    size = min(lengths.sum() / _FOLDS, _ENOUGH_HELD_OUT)
    numbers = (np.cumsum(lengths) - lengths / 2) // max(size, 1)
    count = min(_FOLDS, round(_ENOUGH_HELD_OUT / max(size, 1)))
    return [[key for key, number in zip(keys, numbers, strict=True) if number == fold] for fold in range(count)]
