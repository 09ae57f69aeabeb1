"""The data directories of `build`: for training, for validation, and with copies at other speeds."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from kaldi_discrim.checks.speakers import Speakers
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.recipe.corpus import FRAMES_PER_MINUTE, Corpus, hold_out
from kaldi_discrim.recipe.options import BuildOptions
from kaldi_discrim.recipe.stages import Stage
from kaldi_discrim.recipe.work import Work
from kaldi_discrim.steps.make_features import make_features

_SPEEDS = 0.9, 1.1  # as in Kaldi's perturb_data_dir_speed_3way.sh


class Data(NamedTuple):
    whole: Path
    train: Path
    valid: Path
    frames: dict[str, int]  # of each training utterance
    held_out: list[str]
    skipped: dict[str, str]

    @property
    def minutes(self) -> float:
        return sum(self.frames.values()) / FRAMES_PER_MINUTE

    @property
    def obstacle_to_sat(self) -> str | None:
        speakers = Speakers.of(DataDirectory(self.train))
        return speakers.obstacle and speakers.obstacle.replace(str(speakers.table), "the training speech")


def prepare_data(corpus: Corpus, options: BuildOptions, work: Work, listing: Path, stage: Stage) -> Data:
    """Makes features, and divides the usable utterances between training and validation."""
    whole = DataDirectory(work.folder / "data/all")
    skipped = make_features(corpus.recordings.path, whole.directory, options.features(corpus), stage)
    readable = _frames_in(whole)
    frames = corpus.usable(readable, options.running.max_skipped, stage, listing)
    held_out = {key: frames.pop(key) for key in hold_out(frames, whole.speakers, options.held_out)}
    train = work.subset("data/train", {"": whole}, {key: corpus.known(key) for key in frames}, stage)
    valid = work.subset("data/valid", {"": whole}, {key: corpus.sentences[key] for key in held_out}, stage)
    stage.outcome = f"{_amount(frames, whole)} to train on, and {_amount(held_out, whole)} to validate on"
    return Data(whole.directory, train, valid, frames, [*held_out], skipped | corpus.unusable(readable))


def with_other_speeds(data: Data, corpus: Corpus, options: BuildOptions, work: Work, stage: Stage) -> Data:
    """Adds slower and faster copies of the training speech. Their voices differ too, so they count as new speakers."""
    copies = {"": DataDirectory(data.whole)}
    for speed in _SPEEDS:
        copies[f"speed{speed}-"] = copy = DataDirectory(work.folder / f"data/speed{speed}")
        make_features(corpus.recordings.path, copy.directory, options.features(corpus), stage, speed=speed)
    train = work.subset("data/train", copies, {key: corpus.known(key) for key in data.frames}, stage)
    frames = {
        prefix + key: count
        for prefix, copy in copies.items()
        for key, count in _frames_in(copy).items()
        if key in data.frames
    }
    stage.outcome = f"{_amount(frames, DataDirectory(train))} to train on"
    return data._replace(train=train, frames=frames)


def _frames_in(data: DataDirectory) -> dict[str, int]:
    return {key: int(count) for key, count in read_mapping(data.directory / "utt2num_frames").items()}


def _amount(frames: Mapping[str, int], data: DataDirectory) -> str:
    speakers = len(data.by_speaker(frames))
    return f"{sum(frames.values()) / FRAMES_PER_MINUTE:,.1f} minutes of {speakers:,} speaker{'s' * (speakers > 1)}"
