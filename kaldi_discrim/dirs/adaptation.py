"""Finds the fMLLR transforms that go with decoded lattices."""

from pathlib import Path

from kaldi_discrim.dirs.run_file import read_run_file
from kaldi_discrim.errors import DiscrimError


def transforms_for(model_path: Path, feature_dir: Path, given: str | None, decode_dir: Path) -> Path | None:
    if given:
        return Path(given)
    if (decode_dir / "trans.1").exists():
        return decode_dir
    for directory in (model_path.parent, feature_dir) if model_path.suffix != ".alimdl" else ():
        adapted = read_run_file(directory, lambda stored: stored["adapted"])
        if adapted or (directory / "final.alimdl").exists() or (directory / "trans.1").exists():
            raise DiscrimError(
                f"{model_path} was trained on speaker-adapted features, but there is no {decode_dir / 'trans.1'}. "
                "Decode with steps/decode_fmllr.sh, or give --transform-dir"
            )
    return None
