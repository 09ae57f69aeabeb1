#!/usr/bin/env bash
# Takes the place of Kaldi's train_mpe.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim train` works on the command line too.
#
# Usage: train_mpe.sh [options] <data> <lang> <ali> <denlats> <exp>

cmd=run.pl
stage=''
num_iters=4
acwt=0.1
tau=400
smooth_to_mode=true
boost=0.0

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

exec kaldi-discrim drop-in train_mpe.sh \
  cmd="${cmd-}" \
  stage="${stage-}" \
  num_iters="${num_iters-}" \
  acwt="${acwt-}" \
  tau="${tau-}" \
  smooth_to_mode="${smooth_to_mode-}" \
  smooth_to_model="${smooth_to_model-}" \
  boost="${boost-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
