#!/usr/bin/env bash
# Takes the place of Kaldi's compute_cmvn_stats.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim compute-cmvn` works on the command line too.
#
# Usage: compute_cmvn_stats.sh [options] <data-dir> [<log-dir> [<archive-dir>]]

fake=false
fake_dims=''

echo "$0 $*"
[ -f ./path.sh ] && . ./path.sh

_arguments=()
while [ $# -gt 0 ]; do
  case $1 in
    --config) _config=${2-}; shift ;;
    --config=*) _config=${1#*=} ;;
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

exec kaldi-discrim drop-in compute_cmvn_stats.sh \
  fake="${fake-}" \
  fake_dims="${fake_dims-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
