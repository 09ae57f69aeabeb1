"""The scripts that stand in for Kaldi's. Those in egs/steps are copies of what this writes."""

from pathlib import Path

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import naming, read_bytes, write_bytes

_SCRIPT = """\
#!/usr/bin/env bash
# Takes the place of Kaldi's steps/train_{name}.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim train` works too.
#
# Usage: train_{name}.sh [options] <data> <lang> <ali> <denlats> <exp>

echo "$0 $*"
[ -f ./path.sh ] && . ./path.sh
exec kaldi-discrim train --preset kaldi-{name} "$@"
"""


def copy_drop_ins(directory: Path) -> list[Path]:
    """Overwrites nothing, since a recipe's steps/ is usually a link into Kaldi itself."""
    scripts = {directory / f"train_{name}.sh": _SCRIPT.format(name=name).encode() for name in ("mmi", "mpe", "smbr")}
    for path, contents in scripts.items():
        if path.exists() and read_bytes(path) != contents:
            raise DiscrimError(f"{path} exists already. Remove it, or choose another directory")
    with naming(directory):
        directory.mkdir(parents=True, exist_ok=True)
        for path, contents in scripts.items():
            write_bytes(path, contents)
            path.chmod(0o755)
    return list(scripts)
