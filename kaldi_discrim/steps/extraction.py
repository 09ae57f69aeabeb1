"""Chooses the features for a corpus, from conf files, options and the rates of its recordings."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kaldi_discrim.audio.extractor import Extractor
from kaldi_discrim.audio.options import FEATURE_TYPES, MelOptions
from kaldi_discrim.audio.pitch import PitchOptions, PitchProcessOptions
from kaldi_discrim.audio.recordings import Recordings
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.io.locations import is_pipe
from kaldi_discrim.options import Options, flag, option

_HIGHEST_RATE, _LOWEST_RATE = 16000, 8000  # that is chosen for a corpus
_FILES_PROBED, _COMMANDS_PROBED = 97, 7


@dataclass(frozen=True, kw_only=True)
class ExtractionOptions(Options):
    feature_type: str | None = option(
        None, "the features; by default those whose conf file is given, or else mfcc", choices=tuple(FEATURE_TYPES)
    )
    mfcc_config: str | None = option(
        None, "options of compute-mfcc-feats; by default --use-energy=false, and a sample rate to suit the corpus"
    )
    fbank_config: str | None = option(None, "options of compute-fbank-feats, for filterbank features")
    plp_config: str | None = option(None, "options of compute-plp-feats, for PLP features")
    pitch: bool = option(False, "add three pitch features, as tone languages need")
    pitch_config: str | None = option(None, "options of compute-kaldi-pitch-feats; it implies --pitch true")
    pitch_postprocess_config: str | None = option(None, "options of process-kaldi-pitch-feats; it implies --pitch true")
    sample_frequency: int | None = option(
        None, "resample to this rate, in place of the conf file's or the corpus's", at_least=1000, at_most=400_000
    )
    dither: float | None = option(
        None, "the noise to add to the samples, in place of the conf file's; by default 1", at_least=0, at_most=32768
    )
    seed: int = option(0, "the seed of the dither", at_least=0, at_most=2**32 - 1)

    @property
    def configs(self) -> dict[str, Path]:
        """The conf files that are given, by the name of their options."""
        names = [*FEATURE_TYPES, PitchOptions.name, PitchProcessOptions.name]
        return {name: Path(path) for name in names if (path := getattr(self, f"{name}_config"))}

    def extractor(self, recordings: Recordings, *, resamples: bool = True) -> Extractor:
        """If `resamples`, recordings may have any rate, unless the conf file forbids that."""
        mel, configs = self._mel_options(recordings, resamples), self.configs
        pitch, processing = None, PitchProcessOptions()
        framing = {
            name: getattr(mel, name) for name in ("sample_frequency", "frame_length", "frame_shift", "snip_edges")
        }
        if path := configs.get(PitchProcessOptions.name):
            processing = PitchProcessOptions.read(path)
        if PitchOptions.name in configs:
            pitch = PitchOptions.read(configs[PitchOptions.name], **(framing if resamples else {}))
            pitch = replace(pitch, sample_frequency=self.sample_frequency or pitch.sample_frequency)
        elif self.pitch or path:
            pitch = PitchOptions(**framing)
        try:
            return Extractor(mel, pitch, processing, self.seed)
        except DiscrimError as error:
            raise DiscrimError(f"{' and '.join(map(str, configs.values())) or 'the options'}: {error}") from None

    def _mel_options(self, recordings: Recordings, resamples: bool) -> MelOptions:
        asked = {name: flag(f"{name}_config") for name in FEATURE_TYPES if name in self.configs}
        if self.feature_type:
            asked.setdefault(self.feature_type, f"--feature-type {self.feature_type}")
        if len(asked) > 1:
            raise DiscrimError(f"{' and '.join(asked.values())} ask for different features. Give only one")
        kind = FEATURE_TYPES[next(iter(asked), "mfcc")]
        defaults: dict[str, Any] = {"allow_downsample": resamples, "allow_upsample": resamples}
        given: dict[str, Any] = {"sample_frequency": self.sample_frequency, "dither": self.dither}
        if path := self.configs.get(kind.name):
            options = kind.read(path, **defaults)
        else:
            rate = self.sample_frequency or _sample_rate_for(recordings)
            options = kind(use_energy=False, sample_frequency=rate, **defaults)
        return replace(options, **{name: value for name, value in given.items() if value is not None})


def _sample_rate_for(recordings: Recordings) -> int:
    """Returns a rate that over three quarters of the utterances reach, judged from some that are evenly spaced."""
    keys = [key for key in recordings.speakers if key not in recordings.faults]
    count = _COMMANDS_PROBED if any(map(is_pipe, recordings.locations.values())) else _FILES_PROBED
    probed, rate_of = keys[:: len(keys) // count + 1], dict[str, int]()
    for name, key in {recordings.segment(key).recording: key for key in probed}.items():
        with suppress(BadUtterance), recordings.open(key) as recording:
            rate_of[name] = recording.rate
    rates = sorted(filter(None, (rate_of.get(recordings.segment(key).recording) for key in probed)))
    return min(max(rates[len(rates) // 4], _LOWEST_RATE), _HIGHEST_RATE) if rates else _HIGHEST_RATE
