#!/usr/bin/env bash
# Takes the place of Kaldi's train_mmi_fmmi_indirect.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim train` works on the command line too.
#
# Usage: train_mmi_fmmi_indirect.sh [options] <data> <lang> <ali> <dubm-dir> <denlats> <exp>

cmd=run.pl
stage=''
acwt=0.1
boost=0.0
cancel=true
drop_frames=false
ngselect=2
schedule='fmmi mmi fmmi mmi fmmi mmi fmmi mmi'
learning_rate=0.02
tau=200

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

exec kaldi-discrim drop-in train_mmi_fmmi_indirect.sh \
  cmd="${cmd-}" \
  stage="${stage-}" \
  acwt="${acwt-}" \
  boost="${boost-}" \
  cancel="${cancel-}" \
  drop_frames="${drop_frames-}" \
  ngselect="${ngselect-}" \
  schedule="${schedule-}" \
  learning_rate="${learning_rate-}" \
  tau="${tau-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
