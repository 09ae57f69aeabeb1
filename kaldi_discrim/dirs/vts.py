"""Turns VTS on for a model's features, or says why it cannot be; and records it in a directory."""

from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_discrim.dirs.features import FeatureSource
from kaldi_discrim.dirs.model import VTS_OPTIONS, ModelDirectory
from kaldi_discrim.dirs.output import DirectoryWriter
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.stages import Deltas
from kaldi_discrim.io.files import require_file
from kaldi_discrim.io.text import parse_bool, read_flags
from kaldi_discrim.options import Options, option
from kaldi_discrim.structured.acoustics import Vts
from kaldi_discrim.structured.vts import Cepstra

_VERSION = "1"  # of VTS_OPTIONS


@dataclass(frozen=True, kw_only=True)
class VtsOptions(Options):
    vts: bool | None = option(
        None,
        "adapt the model to each utterance's noise by vector Taylor series (VTS); by default if its directory was "
        "made with VTS",
    )
    vts_passes: int | None = option(
        None, "how many times to search and re-estimate the noise; by default 4", at_least=0, at_most=100
    )
    vts_power: float | None = option(
        None,
        "assume that speech and noise add after the mel energies are raised to this power; by default 0.5",
        at_least=0.1,
        at_most=1,
    )
    mfcc_config: str | None = option(None, "the features' mfcc.conf; by default Kaldi's settings, with C0 for energy")

    @property
    def paths(self) -> list[Path]:
        """The files that these options name."""
        return [Path(self.mfcc_config)] if self.mfcc_config else []


def choose_vts(options: VtsOptions, directory: ModelDirectory) -> Vts | None:
    """Returns the settings with which to compensate a model, if any. Those stored with it are the defaults."""
    model, name = directory.model, directory.model_path
    recorded = (directory.structured.vts if directory.chosen else None) or recorded_vts(directory.directory)
    if options.vts is False or not (options.vts or recorded):
        if options.vts is None and {options.vts_passes, options.vts_power, options.mfcc_config} != {None}:
            raise DiscrimError(f"--vts-passes, --vts-power and --mfcc-config need --vts true, since {name} has no VTS")
        return None
    vts = _as_asked(options, recorded or Vts())
    num_ceps = vts.cepstra.num_ceps
    if not model.gmms.is_diagonal or model.gmms.dim % num_ceps:
        raise DiscrimError(
            f"VTS needs diagonal Gaussians over {num_ceps} MFCCs and their deltas, which {name} does not have. "
            "If there are more or fewer cepstra, give --mfcc-config"
        )
    return vts


def _as_asked(options: VtsOptions, usual: Vts) -> Vts:
    cepstra = _read_config(Path(options.mfcc_config)) if options.mfcc_config else usual.cepstra
    passes = usual.passes if options.vts_passes is None else options.vts_passes
    return Vts(replace(cepstra, power=options.vts_power or usual.cepstra.power), passes)


def recorded_vts(directory: Path) -> Vts | None:
    """Reads the settings with which a directory's model was trained, or its alignments were made."""
    if not (path := directory / VTS_OPTIONS).exists():
        return None
    flags = read_flags(path)
    if flags.get("version") != _VERSION:
        raise DiscrimError(f"{path} does not say --version={_VERSION}: it is damaged, or from a later kaldi-discrim")
    try:
        options = VtsOptions(vts_passes=int(flags["vts-passes"]), vts_power=float(flags["vts-power"]))
    except KeyError as name:
        raise DiscrimError(f"{path} lacks --{name.args[0]}") from None
    except (ValueError, DiscrimError) as error:
        raise DiscrimError(f"{path}: {error}") from None
    return _as_asked(options, Vts(_read_config(path)))


def record_vts(out: DirectoryWriter, vts: Vts | None) -> None:
    """Writes the settings as an mfcc.conf with our own options added, so that later commands use the same."""
    if vts is None:
        out.remove(VTS_OPTIONS)
        return
    flags = {
        "version": _VERSION,
        "vts-passes": vts.passes,
        "vts-power": vts.cepstra.power,
        "use-energy": "false",
        "num-mel-bins": vts.cepstra.num_mel_bins,
        "num-ceps": vts.cepstra.num_ceps,
        "cepstral-lifter": vts.cepstra.cepstral_lifter,
    }
    out.write(VTS_OPTIONS, "".join(f"--{name}={value}\n" for name, value in flags.items()).encode())


def check_plain(features: FeatureSource, vts: Vts) -> None:
    """Raises unless the features are MFCCs with deltas, which VTS can map back to the energies of the mel bins."""
    num_ceps, (normalisation, *others) = vts.cepstra.num_ceps, features.stages
    if stage := next((stage for stage in others if not isinstance(stage, Deltas)), None):
        reason = f"{stage.file} transforms them"
    elif (deltas := features.stage(Deltas)) and 0 < deltas.truncate < num_ceps:
        reason = f"{deltas.file} truncates them"
    elif features.reads_cmvn:
        reason = f"{normalisation.file} does not say --norm-means=false, so they are normalised"
    elif (raw_dim := features.data.raw_dim()) != num_ceps:
        reason = f"{features.data.directory} has {raw_dim} per frame and not {num_ceps}: see --mfcc-config"
    else:
        return
    raise DiscrimError(f"VTS needs plain MFCCs, to add noise to speech in each mel bin, but {reason}")


def _read_config(path: Path) -> Cepstra:
    require_file(path)
    flags, usual = read_flags(path), Cepstra()
    try:
        if parse_bool(flags.get("use-energy", "true")) or parse_bool(flags.get("htk-compat", "false")):
            raise ValueError("VTS needs C0 as the first feature, which takes --use-energy=false and no --htk-compat")
        bins, ceps = int(flags.get("num-mel-bins", usual.num_mel_bins)), int(flags.get("num-ceps", usual.num_ceps))
        lifter = float(flags.get("cepstral-lifter", usual.cepstral_lifter))
        if not (0 < ceps <= bins < 1000 and 0 <= lifter < 1000):
            raise ValueError("--num-ceps, --num-mel-bins or --cepstral-lifter is out of range")
    except ValueError as error:
        raise DiscrimError(f"{path}: {error}") from None
    return Cepstra(bins, ceps, lifter)
