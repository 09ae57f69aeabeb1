"""Finds the fMLLR transforms that go with decoded lattices."""

from pathlib import Path

from kaldi_discrim.dirs.decode_log import DecodeLog
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.run_file import was_trained_adapted
from kaldi_discrim.errors import DiscrimError


def transforms_for(model: ModelDirectory, decode_dir: Path) -> Path | None:
    """Returns `decode_dir` if it has transforms, or else the directory that its log names, if the model needs any."""
    if (decode_dir / "trans.1").exists():
        return decode_dir
    if model.is_for_first_pass:
        return None
    recorded = [was_trained_adapted(directory) for directory in (model.model_path.parent, model.directory)]
    adapted = model.is_adapted or ModelDirectory(model.directory).is_adapted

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
            f"{model.model_path} was trained on speaker-adapted features, but there is no {decode_dir / 'trans.1'}. "
            "Decode with fMLLR, or give --transform-dir"
        )
    return None
