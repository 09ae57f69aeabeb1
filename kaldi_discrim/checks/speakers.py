"""Estimates how much speech each speaker has, to judge whether speaker adaptation can help."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.dirs.data import DataDirectory

_SAMPLE = 100  # utterances whose lengths are read
_ENOUGH = 1500  # frames: about as many as a transform of 40 features has elements


@dataclass(frozen=True, eq=False)
class Speakers:
    table: Path
    num_utterances: int
    frames: Floats  # by speaker, as if all utterances were of the average length

    @classmethod
    def of(cls, data: DataDirectory) -> "Speakers":
        keys = list(data.features)
        lengths = [len(data.matrix("feats.scp", data.features, key)) for key in keys[:: -(-len(keys) // _SAMPLE)]]
        counts = [len(utterances) for utterances in data.by_speaker(keys).values()]
        return cls(data.directory / "utt2spk", len(keys), np.mean(lengths) * np.array(counts))

    @property
    def typical_frames(self) -> float:
        """The weighted median of the frames per speaker: half of the speech is from speakers with at least this."""
        frames = np.sort(self.frames)
        return float(frames[np.searchsorted(np.cumsum(frames), frames.sum() / 2)])

    @property
    def obstacle(self) -> str | None:
        """The reason why adaptive training is unlikely to help, or None."""
        if len(self.frames) == self.num_utterances:
            return f"{self.table} has no real speakers, but one for each utterance"
        if len(self.frames) == 1:
            return f"{self.table} has only one speaker"
        if self.typical_frames < _ENOUGH:
            return (
                f"a typical speaker in {self.table} has about {self.typical_frames:,.0f} frames, and a transform "
                f"needs {_ENOUGH:,} or more"
            )
        return None
