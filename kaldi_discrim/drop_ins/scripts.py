"""Writes the drop-ins as shell scripts. The scripts in egs/steps are copies of this output."""

import os
import shlex
from contextlib import ExitStack
from hashlib import sha256
from pathlib import Path

from kaldi_discrim.drop_ins.table import DROP_INS
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import naming, read_bytes, writing

# The script's own variables start with _, so that they cannot clash with those of a config file.
_SCRIPT = r"""#!/usr/bin/env bash
# Takes the place of Kaldi's {name}, with the same arguments and the same result.
# Any option of `kaldi-discrim {command}` works on the command line too.
#
# Usage: {name} [options] {positionals}

{defaults}
echo "$0 $*"
[ -f ./path.sh ] && . ./path.sh

_arguments=()
while [ $# -gt 0 ]; do
  case $1 in
    --config) _config=${{2-}}; shift ;;
    --config=*) _config=${{1#*=}} ;;
    *) _arguments+=("$1"); shift; continue ;;
  esac
  if [ ! -r "$_config" ] || [ -d "$_config" ]; then
    echo "error: cannot read the config file '$_config'" >&2
    exit 1
  elif [ -f "$_config" ] && [[ $(grep -m 1 '^[[:space:]]*[^#[:space:]]' "$_config") =~ ^[^[:alnum:]]*-- ]]; then
    _arguments+=("--config=$_config")  # lines of --name=value are not shell
  else
    . "$_config"
  fi
  shift
done

exec kaldi-discrim drop-in {name} \
{values}  -- ${{_arguments[@]+"${{_arguments[@]}}"}}
"""

# The SHA-256 of the scripts of earlier releases, which may be replaced since nobody has edited them.
_RELEASED = {
    "1c9d17412f046a0302bc05e83581d1285da060ba926a71d101eef91fcfc05976",  # train_mmi.sh of 0.1.0
    "3147f8f1afa070885b556244b262545edba6f0787d68c43c458c91fffef2388d",  # train_mpe.sh of 0.1.0
    "bc7d1501fa2f91b038008ee197afe6dee5260ea2803bfe0bff254aa1b805e456",  # train_smbr.sh of 0.1.0
}


def script(name: str) -> str:
    row = DROP_INS[name]
    declared = {key: variable.default for key, variable in row.variables.items() if not variable.inherited}
    return _SCRIPT.format(
        name=name,
        command=row.command.split()[0],
        positionals=row.positionals,
        defaults="".join(f"{key}={shlex.quote(default)}\n" for key, default in declared.items()),
        values="".join(f'  {key}="${{{key}-}}" \\\n' for key in row.variables),
    )


def copy_drop_ins(directory: Path) -> list[Path]:
    """Writes the scripts, but overwrites only our own, since a recipe's steps/ is usually a link into Kaldi."""
    scripts = {directory / name: script(name).encode() for name in DROP_INS}
    for path, contents in scripts.items():
        if path.exists() and (found := read_bytes(path)) != contents and sha256(found).hexdigest() not in _RELEASED:
            raise DiscrimError(f"{path} exists already. Remove it, or choose another directory")
    with naming(directory), ExitStack() as stack:  # none is installed until all are written
        directory.mkdir(parents=True, exist_ok=True)
        for path, contents in scripts.items():
            file = stack.enter_context(writing(path))
            file.write(contents)
            file.flush()
            os.fchmod(file.fileno(), 0o755)
    return list(scripts)
