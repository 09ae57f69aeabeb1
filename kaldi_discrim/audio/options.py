"""The options of Kaldi's feature programs, with their names and defaults, and the conf files that hold them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import require_file
from kaldi_discrim.io.text import parse_bool, read_flags
from kaldi_discrim.options import Options, flag, option, type_of

C = TypeVar("C", bound="Conf")

WINDOWS = ("povey", "hamming", "hanning", "sine", "blackman", "rectangular")
_MOST_SAMPLES = 1 << 15  # in a frame


@dataclass(frozen=True, kw_only=True)
class Conf(Options):
    """The options of one of Kaldi's programs."""

    name: ClassVar[str]  # of its conf file, without .conf
    program: ClassVar[str]
    only_as: ClassVar[Mapping[str, str]] = {}  # Kaldi's other options, each with the one value that is accepted
    always_written: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def read(cls: type[C], path: Path, **defaults: Any) -> C:
        """Reads a conf file. `defaults` are for options that it leaves out, in place of Kaldi's."""
        require_file(path)
        flags, kinds = read_flags(path), {spec.name: type_of(spec) for spec in fields(cls)}
        try:
            for name, text in flags.items():
                if (keyword := name.replace("-", "_")) in kinds:
                    defaults[keyword] = _parse(name, text, kinds[keyword])
                elif name not in cls.only_as:
                    raise DiscrimError(f"{cls.program} has no option --{name}. Correct or remove it")
                elif text != cls.only_as[name]:
                    raise DiscrimError(f"--{name}={text} is not supported. Remove it")
            return cls(**defaults)
        except DiscrimError as error:
            raise DiscrimError(f"{path}: {error}") from None

    def text(self) -> str:
        """Returns a conf file with the options that differ from Kaldi's defaults."""
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        written = [s.name for s in fields(self) if values[s.name] != s.default or s.name in self.always_written]
        return "".join(f"{flag(name)}={str(values[name]).lower().removesuffix('.0')}\n" for name in written)


def _parse(name: str, text: str, kind: type) -> Any:
    try:
        return parse_bool(text) if kind is bool else kind(text)
    except ValueError:
        wanted = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
        raise DiscrimError(f"--{name} must be {wanted}, not {text[:30]!r}") from None


@dataclass(frozen=True, kw_only=True)
class FrameOptions(Conf):
    always_written = ("sample_frequency",)

    sample_frequency: float = option(16000.0, "in Hz", at_least=1000, at_most=400_000)
    frame_length: float = option(25.0, "in milliseconds", at_least=1, at_most=1000)
    frame_shift: float = option(10.0, "in milliseconds", at_least=1, at_most=1000)
    snip_edges: bool = option(True, "keep only the frames that lie wholly within the recording")

    def samples_in(self, milliseconds: float) -> int:
        """Rounds down from single precision, as Kaldi does."""
        return int(float(np.float32(self.sample_frequency)) * 0.001 * float(np.float32(milliseconds)))


@dataclass(frozen=True, kw_only=True)
class MelOptions(FrameOptions):
    """What MFCC, filterbank and PLP features have in common."""

    only_as: ClassVar[Mapping[str, str]] = {
        "output-format": "kaldi",
        "debug-mel": "false",
        "max-feature-vectors": "-1",
        "utt2spk": "",
        "vtln-map": "",
        "write-utt2dur": "",
    }

    allow_downsample: bool = option(False, "resample recordings that have a higher rate")
    allow_upsample: bool = option(False, "resample recordings that have a lower rate")
    channel: int = option(-1, "the channel to use, counting from 0", at_least=-1)
    min_duration: float = option(0.0, "skip utterances of fewer seconds")
    dither: float = option(1.0, "the standard deviation of the added noise", at_least=0, at_most=32768)
    remove_dc_offset: bool = option(True, "subtract each frame's mean")
    preemphasis_coefficient: float = option(0.97, "the share of the previous sample to subtract", at_least=0, at_most=1)
    window_type: str = option("povey", "the window", choices=WINDOWS)
    blackman_coeff: float = option(0.42, "the constant of the Blackman window", at_least=0, at_most=1)
    round_to_power_of_two: bool = option(True, "pad each frame with zeros to a power of two")
    num_mel_bins: int = option(23, "the number of triangular bins", at_least=3, at_most=1000)
    low_freq: float = option(20.0, "where the first bin begins, in Hz", at_least=0)
    high_freq: float = option(0.0, "where the last bin ends; if not positive, relative to the Nyquist frequency")
    vtln_warp: float = option(1.0, "the warp factor", at_least=0.1, at_most=10)
    vtln_low: float = option(100.0, "the lower knee of the warp, in Hz")
    vtln_high: float = option(-500.0, "the upper knee; if negative, relative to the Nyquist frequency")
    use_energy: bool = option(True, "use the frame's log energy")
    raw_energy: bool = option(True, "take the energy before pre-emphasis and the window")
    energy_floor: float = option(0.0, "the least energy", at_most=1e30)
    htk_compat: bool = option(False, "put the energy or C0 last")
    subtract_mean: bool = option(False, "subtract each utterance's mean")

    def __post_init__(self) -> None:
        super().__post_init__()
        length = self.samples_in(self.frame_length)
        if not 2 <= length <= _MOST_SAMPLES:
            raise DiscrimError(f"--frame-length gives frames of {length} samples, but 2 to {_MOST_SAMPLES} are needed")
        if length % 2 and not self.round_to_power_of_two:
            raise DiscrimError(f"--round-to-power-of-two=false needs an even number of samples a frame, not {length}")
        if not self.low_freq < self.top_frequency <= self.sample_frequency / 2:
            raise DiscrimError(
                f"--low-freq and --high-freq give a band from {self.low_freq:g} to {self.top_frequency:g} Hz, but it "
                f"must rise, and end by {self.sample_frequency / 2:g} Hz, which is half of --sample-frequency"
            )

    @property
    def top_frequency(self) -> float:
        return self.high_freq if self.high_freq > 0 else self.sample_frequency / 2 + self.high_freq


@dataclass(frozen=True, kw_only=True)
class FbankOptions(MelOptions):
    name, program = "fbank", "compute-fbank-feats"

    use_energy: bool = option(False, "add the frame's log energy")
    use_log_fbank: bool = option(True, "take the log of each bin")
    use_power: bool = option(True, "sum power, or else magnitude")


@dataclass(frozen=True, kw_only=True)
class CepstrumOptions(MelOptions):
    num_ceps: int = option(13, "the number of cepstra, with C0", at_least=1)
    cepstral_lifter: float = option(22.0, "the constant of the lifter, or 0 for none", at_least=0, at_most=1e6)


@dataclass(frozen=True, kw_only=True)
class MfccOptions(CepstrumOptions):
    name, program = "mfcc", "compute-mfcc-feats"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.num_mel_bins:
            raise DiscrimError(f"--num-ceps must be at most --num-mel-bins, which is {self.num_mel_bins}")


@dataclass(frozen=True, kw_only=True)
class PlpOptions(CepstrumOptions):
    name, program = "plp", "compute-plp-feats"

    lpc_order: int = option(12, "the order of the linear predictor", at_least=1, at_most=200)
    compress_factor: float = option(0.33333, "the power that turns intensity into loudness", above=0, at_most=1)
    cepstral_scale: float = option(1.0, "multiply the cepstra by this", above=0, at_most=1e6)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.lpc_order + 1:
            raise DiscrimError(f"--num-ceps must be at most one more than --lpc-order, which is {self.lpc_order}")


FEATURE_TYPES: dict[str, type[MelOptions]] = {kind.name: kind for kind in (MfccOptions, FbankOptions, PlpOptions)}
