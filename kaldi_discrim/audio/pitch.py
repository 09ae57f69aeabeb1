"""Kaldi's pitch features (Ghahremani et al., ICASSP 2014), which kaldi-native-fbank computes.

The limits on the options keep out the values for which that library would end the process.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.audio.options import Conf, FrameOptions
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import option

_LIBRARY_NAMES = {
    "sample_frequency": "samp_freq",
    "frame_length": "frame_length_ms",
    "frame_shift": "frame_shift_ms",
    "preemphasis_coefficient": "preemph_coeff",
    "resample_frequency": "resample_freq",
}


@dataclass(frozen=True, kw_only=True)
class PitchOptions(FrameOptions):
    name, program = "pitch", "compute-kaldi-pitch-feats"
    only_as: ClassVar[Mapping[str, str]] = {
        "frames-per-chunk": "0",
        "max-frames-latency": "0",
        "simulate-first-pass-online": "false",
    }

    min_f0: float = option(50.0, "the lowest pitch, in Hz", at_least=10)
    max_f0: float = option(400.0, "the highest pitch, in Hz", at_least=10)
    soft_min_f0: float = option(10.0, "pitches near or below this are penalised", at_least=0, at_most=1000)
    delta_pitch: float = option(0.005, "the relative step between pitches", at_least=0.0005, at_most=1)
    penalty_factor: float = option(0.1, "the cost of a change in pitch", at_least=0, at_most=1e6)
    preemphasis_coefficient: float = option(0.0, "the share of the previous sample to subtract", at_least=0, at_most=1)
    lowpass_cutoff: float = option(1000.0, "in Hz", at_least=100)
    lowpass_filter_width: int = option(1, "the sharpness of the low-pass filter", at_least=1, at_most=100)
    resample_frequency: float = option(4000.0, "the rate at which to correlate", at_least=1000, at_most=48000)
    upsample_filter_width: int = option(5, "the sharpness of the filter between lags", at_least=1, at_most=100)
    nccf_ballast: float = option(7000.0, "shrinks the correlations of quiet frames", at_least=0, at_most=1e12)
    nccf_ballast_online: bool = option(False, "compute the ballast from past frames only")
    recompute_frame: int = option(500, "when to revise the first frames", at_least=0, at_most=10**9)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.min_f0 < self.max_f0 <= self.resample_frequency / self.upsample_filter_width * 2:
            raise DiscrimError(
                "--max-f0 must be above --min-f0, and at most twice --resample-frequency over --upsample-filter-width"
            )
        if 2 * self.lowpass_cutoff > min(self.sample_frequency, self.resample_frequency):
            raise DiscrimError("--lowpass-cutoff must be at most half of --sample-frequency and --resample-frequency")


@dataclass(frozen=True, kw_only=True)
class PitchProcessOptions(Conf):
    name, program = "pitch_postprocess", "process-kaldi-pitch-feats"
    only_as: ClassVar[Mapping[str, str]] = {"srand": "0", "delay": "0"}

    add_pov_feature: bool = option(True, "add the warped probability of voicing")
    add_normalized_log_pitch: bool = option(True, "add the log pitch, less its moving average")
    add_delta_pitch: bool = option(True, "add the log pitch's delta")
    add_raw_log_pitch: bool = option(False, "add the log pitch")
    pov_scale: float = option(2.0, "multiply the voicing feature by this", at_least=-1e6, at_most=1e6)
    pov_offset: float = option(0.0, "add this to the voicing feature", at_least=-1e6, at_most=1e6)
    pitch_scale: float = option(2.0, "multiply the normalised log pitch by this", at_least=-1e6, at_most=1e6)
    delta_pitch_scale: float = option(10.0, "multiply the delta by this", at_least=-1e6, at_most=1e6)
    delta_pitch_noise_stddev: float = option(0.005, "the noise that is added to the delta", at_least=0, at_most=1e6)
    delta_window: int = option(2, "the frames on each side of a delta", at_least=1, at_most=999)
    normalization_left_context: int = option(75, "the earlier frames in the average", at_least=0, at_most=10**6)
    normalization_right_context: int = option(75, "the later frames in the average", at_least=0, at_most=10**6)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not any(value for name, value in asdict(self).items() if name.startswith("add_")):
            raise DiscrimError("all of the --add options are false, which leaves no feature. Set one to true")


def pitch_features(samples: Floats32, tracking: PitchOptions, processing: PitchProcessOptions) -> Floats32:
    import kaldi_native_fbank as library

    features: Floats32 = library.compute_and_process_kaldi_pitch(
        _filled(library.PitchExtractionOptions(), tracking), _filled(library.ProcessPitchOptions(), processing), samples
    )
    return features


def _filled(theirs: Any, ours: Conf) -> Any:
    for name, value in asdict(ours).items():
        setattr(theirs, _LIBRARY_NAMES.get(name, name), value)
    return theirs
