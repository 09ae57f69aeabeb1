#!/usr/bin/env bash
# Takes the place of Kaldi's align_fmllr.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim align` works on the command line too.
#
# Usage: align_fmllr.sh [options] <data> <lang> <src-dir> <ali-dir>

nj=4
cmd=run.pl
use_graphs=false
scale_opts='--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1'
beam=10
retry_beam=40
careful=false
boost_silence=1.0
stage=0
fmllr_update_type=full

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

exec kaldi-discrim drop-in align_fmllr.sh \
  nj="${nj-}" \
  cmd="${cmd-}" \
  use_graphs="${use_graphs-}" \
  scale_opts="${scale_opts-}" \
  beam="${beam-}" \
  retry_beam="${retry_beam-}" \
  careful="${careful-}" \
  boost_silence="${boost_silence-}" \
  stage="${stage-}" \
  fmllr_update_type="${fmllr_update_type-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
