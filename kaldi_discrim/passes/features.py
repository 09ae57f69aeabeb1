"""Computes each utterance's features from its recording."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from kaldi_discrim.audio.extractor import Extractor
from kaldi_discrim.audio.files import Recording, Sound, is_read_whole
from kaldi_discrim.audio.recordings import Recordings
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.formats.matrix import write_array, write_compressed
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.passes.interface import ItemResult, Pass, PassTotals
from kaldi_discrim.passes.runner import Jobs

_SEGMENTS_AT_ONCE = 32
_LEAST_RATE, _MOST_RATE = 1000, 1_000_000  # any other comes from a damaged header


class Extent(NamedTuple):
    """What the pass's totals hold in `sums` for each utterance, in the order of the archives."""

    frames: int
    seconds: float
    size: int  # of its entry in the archive


@dataclass(frozen=True)
class FeaturePass(Pass):
    recordings: Recordings
    extractor: Extractor
    archive: str | None = None  # its name, with {} for the job. With none, the recordings are only measured
    compress: bool = True
    keeps_silent: bool = False
    warps: dict[str, float] = field(default_factory=dict)  # VTLN's factors, by utterance
    speed: float = 1  # at which the recordings are played, which changes their pitch too

    label = "Reading recordings"

    @property
    def files(self) -> list[str]:
        return [self.archive] if self.archive else []

    @property
    def inputs(self) -> str:
        return f"the recordings of {self.recordings.path} and the options"

    @property
    def suits_workers(self) -> bool:
        return True

    def items(self, utterances: list[str]) -> list[list[str]]:
        """The utterances of an item share a recording. A command is run, or an MP3 decoded, only once."""
        corpus, by_recording = self.recordings, dict[str, list[str]]()
        items = [[key] for key in utterances if key in corpus.faults]
        for key in utterances:
            if key not in corpus.faults:
                by_recording.setdefault(corpus.segment(key).recording, []).append(key)
        for recording, keys in by_recording.items():
            keys.sort(key=lambda key: corpus.segment(key).start)
            step = len(keys) if is_read_whole(corpus.locations[recording]) else _SEGMENTS_AT_ONCE
            items += (keys[first : first + step] for first in range(0, len(keys), step))
        return items

    def jobs(self, count: int) -> Jobs:
        """Shares out whole items, so that they are the same for any number of jobs."""
        jobs: dict[int, list[str]] = {}
        done, keys = 0, list(self.recordings.speakers)
        for item in self.items(keys):
            jobs.setdefault(done * count // len(keys), []).extend(item)
            done += len(item)
        return list(jobs.values())

    def open(self) -> Callable[..., ItemResult]:
        warped = lru_cache(64)(self.extractor.warped)
        write = write_compressed if self.compress else write_array

        def compute(recording: Recording, key: str) -> tuple[PassTotals, bytes]:
            sound = self.recordings.read_from(recording, key, self.extractor.options.channel)
            warnings = {warning: [key] for warning in self._check(sound, recording.location, key)}
            sound = replace(sound, rate=round(sound.rate * self.speed))
            frames, entry = self.extractor.num_frames(len(sound.samples), sound.rate), b""
            if self.archive:
                extractor = warped(self.warps[key]) if key in self.warps else self.extractor
                features = extractor(sound.samples, sound.rate)
                frames, entry = len(features), encode_entry(key, features, write)
            return PassTotals(1, frames, warnings=warnings, sums={key: [frames, sound.duration, len(entry)]}), entry

        def process(*keys: str) -> ItemResult:
            totals, entries = PassTotals(), []
            with self.recordings.open(keys[0]) as recording:
                for key in keys:
                    try:
                        of_utterance, entry = compute(recording, key)
                    except BadUtterance as reason:
                        totals.skipped[key] = str(reason)
                    else:
                        totals.add(of_utterance)
                        entries.append(entry)
            return totals, dict.fromkeys(self.files, b"".join(entries))

        return process

    def _check(self, sound: Sound, location: str, key: str) -> list[str]:
        """Raises if an utterance cannot be used, or else returns what the user should know about it."""
        options, warnings = self.extractor.options, []
        if sound.rate != (rate := options.sample_frequency):
            way, allowed = ("down", options.allow_downsample) if sound.rate > rate else ("up", options.allow_upsample)
            if not allowed or not _LEAST_RATE <= sound.rate <= _MOST_RATE:
                remedy = "" if allowed else f". Change that in the conf file, or add --allow-{way}sample=true"
                raise BadUtterance(f"{location} is at {sound.rate} Hz, but --sample-frequency is {rate:g}{remedy}")
            warnings.append(f"were resampled from {sound.rate} to {rate:g} Hz")
        if sound.duration < options.min_duration or not self.extractor.num_frames(len(sound.samples), sound.rate):
            limit = "--min-duration" if sound.duration < options.min_duration else "one frame"
            raise BadUtterance(f"it has {sound.duration:.3f} s of {location}, which is shorter than {limit}")
        if sound.is_silent:
            if not self.keeps_silent:
                raise BadUtterance(f"{location} is silent" + (" in its segment" if self.recordings.segments else ""))
            warnings.append("are silent")
        if sound.num_channels > 1 and max(options.channel, self.recordings.segment(key).channel) < 0:
            warnings.append(f"have {sound.num_channels} channels, of which channel {sound.channel} was used")
        return warnings
