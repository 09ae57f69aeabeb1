#!/usr/bin/env bash
# Takes the place of Kaldi's train_mono.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim train-ml` works on the command line too.
#
# Usage: train_mono.sh [options] <data> <lang> <exp-dir>

nj=4
cmd=run.pl
stage=-4
scale_opts='--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1'
retry_beam=40
careful=false
boost_silence=1.0
initial_beam=6
regular_beam=10
realign_iters='1 2 3 4 5 6 7 8 9 10 12 14 16 18 20 23 26 29 32 35 38'
num_iters=40
max_iter_inc=30
totgauss=1000
power=0.25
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

exec kaldi-discrim drop-in train_mono.sh \
  nj="${nj-}" \
  cmd="${cmd-}" \
  stage="${stage-}" \
  scale_opts="${scale_opts-}" \
  retry_beam="${retry_beam-}" \
  careful="${careful-}" \
  boost_silence="${boost_silence-}" \
  initial_beam="${initial_beam-}" \
  regular_beam="${regular_beam-}" \
  realign_iters="${realign_iters-}" \
  num_iters="${num_iters-}" \
  max_iter_inc="${max_iter_inc-}" \
  totgauss="${totgauss-}" \
  power="${power-}" \
  norm_vars="${norm_vars-}" \
  cmvn_opts="${cmvn_opts-}" \
  delta_opts="${delta_opts-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
