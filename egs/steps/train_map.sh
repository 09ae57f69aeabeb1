#!/usr/bin/env bash
# Takes the place of Kaldi's train_map.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim train-map` works on the command line too.
#
# Usage: train_map.sh [options] <data> <lang> <ali-dir> <exp-dir>

cmd=run.pl
stage=0
tau=20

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

exec kaldi-discrim drop-in train_map.sh \
  cmd="${cmd-}" \
  stage="${stage-}" \
  tau="${tau-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
