"""What the directory of a speaker-adapted model holds, and which fMLLR transforms go with decoded lattices."""

from pathlib import Path

from kaldi_discrim.dirs.decode_log import DecodeLog
from kaldi_discrim.dirs.run_file import was_trained_adapted
from kaldi_discrim.errors import DiscrimError

ALIGNMENT_MODEL = "final.alimdl"  # for the first pass, on features that are not adapted yet
ADAPTATION_MODEL = "final.adaptmdl"  # what transforms are estimated for, if not final.mdl: the model that it came from
# The first, if final.mdl has other Gaussians. Under the usual name, Kaldi would pair the two in silence.
UNPAIRED_ALIGNMENT_MODEL = "adapt.alimdl"
ALIGNMENT_MODELS = ALIGNMENT_MODEL, UNPAIRED_ALIGNMENT_MODEL
ADAPTATION_FILES = *ALIGNMENT_MODELS, ADAPTATION_MODEL
TRANSFORMS = "trans.{}"
VTS_FILE = "vts_opts"  # beside a model that is to be compensated for noise


def adaptation_model(model_path: Path) -> Path:
    """The model for which to estimate the transforms that another is to be used with."""
    return path if (path := model_path.with_name(ADAPTATION_MODEL)).exists() else model_path


def alignment_model(model_path: Path) -> Path:
    return next(filter(Path.exists, map(model_path.with_name, ALIGNMENT_MODELS)), adaptation_model(model_path))


def holds_adapted_model(directory: Path) -> bool:
    """Whether there is any sign that its model was trained on speaker-adapted features."""
    marked = any((directory / name).exists() for name in (ALIGNMENT_MODEL, "trans.1"))
    return marked or bool(was_trained_adapted(directory))


def transforms_for(model_path: Path, feature_dir: Path, given: str | None, decode_dir: Path) -> Path | None:
    """The directory `given`; or else `decode_dir`, if it has transforms; or else the one that its log names."""
    if given:
        return Path(given)
    if (decode_dir / "trans.1").exists():
        return decode_dir
    if model_path.suffix == ".alimdl":
        return None
    directories = model_path.parent, feature_dir
    recorded = [was_trained_adapted(directory) for directory in directories]
    adapted = any(map(holds_adapted_model, directories))

    # steps/train_mmi.sh leaves no mark of adaptation beside its model, so the log may be the only sign.
    log = DecodeLog.find(decode_dir)
    if log and log.transform_dir and (adapted or False not in recorded):
        if not (log.transform_dir / "trans.1").exists():
            raise DiscrimError(
                f"{decode_dir} was decoded with fMLLR transforms, as {log.path} shows, but there is no "
                f"{log.transform_dir / 'trans.1'}. Give their place as --transform-dir, or copy them to {decode_dir}"
            )
        return log.transform_dir
    if adapted:
        raise DiscrimError(
            f"{model_path} was trained on speaker-adapted features, but there is no {decode_dir / 'trans.1'}. "
            "Decode with fMLLR, or give --transform-dir"
        )
    return None
