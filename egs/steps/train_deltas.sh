#!/usr/bin/env bash
# Takes the place of Kaldi's train_deltas.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim train-ml` works on the command line too.
#
# Usage: train_deltas.sh [options] <num-leaves> <tot-gauss> <data> <lang> <ali-dir> <exp-dir>

cmd=run.pl
stage=-4
scale_opts='--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1'
beam=10
retry_beam=40
careful=false
boost_silence=1.0
realign_iters='10 20 30'
num_iters=35
max_iter_inc=25
power=0.25
cluster_thresh=-1
context_opts=''
norm_vars=false
cmvn_opts=''
delta_opts=''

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

exec kaldi-discrim drop-in train_deltas.sh \
  cmd="${cmd-}" \
  stage="${stage-}" \
  scale_opts="${scale_opts-}" \
  beam="${beam-}" \
  retry_beam="${retry_beam-}" \
  careful="${careful-}" \
  boost_silence="${boost_silence-}" \
  realign_iters="${realign_iters-}" \
  num_iters="${num_iters-}" \
  max_iter_inc="${max_iter_inc-}" \
  power="${power-}" \
  cluster_thresh="${cluster_thresh-}" \
  context_opts="${context_opts-}" \
  norm_vars="${norm_vars-}" \
  cmvn_opts="${cmvn_opts-}" \
  delta_opts="${delta_opts-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
