#!/usr/bin/env bash
# Takes the place of Kaldi's train_sat.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim train-ml` works on the command line too.
#
# Usage: train_sat.sh [options] <num-leaves> <tot-gauss> <data> <lang> <ali-dir> <exp-dir>

cmd=run.pl
stage=-5
scale_opts='--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1'
beam=10
retry_beam=40
careful=false
boost_silence=1.0
realign_iters='10 20 30'
num_iters=35
max_iter_inc=25
power=0.2
cluster_thresh=-1
context_opts=''
fmllr_iters='2 4 6 12'
fmllr_update_type=full
silence_weight=0.0
train_tree=true
exit_stage=-100
phone_map=''
tree_stats_opts=''
cluster_phones_opts=''
compile_questions_opts=''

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

exec kaldi-discrim drop-in train_sat.sh \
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
  fmllr_iters="${fmllr_iters-}" \
  fmllr_update_type="${fmllr_update_type-}" \
  silence_weight="${silence_weight-}" \
  train_tree="${train_tree-}" \
  exit_stage="${exit_stage-}" \
  phone_map="${phone_map-}" \
  tree_stats_opts="${tree_stats_opts-}" \
  cluster_phones_opts="${cluster_phones_opts-}" \
  compile_questions_opts="${compile_questions_opts-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
