#!/usr/bin/env bash
# Takes the place of Kaldi's decode_fmllr.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim decode` works on the command line too.
#
# Usage: decode_fmllr.sh [options] <graph-dir> <data> <decode-dir>

nj=4
cmd=run.pl
beam=13.0
num_threads=1
parallel_opts=''
lattice_beam=6.0
acwt=0.083333
max_active=7000
scoring_opts=''
skip_scoring=false
stage=0
first_beam=10.0
first_max_active=2000
alignment_model=''
adapt_model=''
final_model=''
si_dir=''
silence_weight=0.01
fmllr_update_type=full
max_fmllr_jobs=25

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

exec kaldi-discrim drop-in decode_fmllr.sh \
  nj="${nj-}" \
  cmd="${cmd-}" \
  beam="${beam-}" \
  num_threads="${num_threads-}" \
  parallel_opts="${parallel_opts-}" \
  lattice_beam="${lattice_beam-}" \
  acwt="${acwt-}" \
  max_active="${max_active-}" \
  scoring_opts="${scoring_opts-}" \
  skip_scoring="${skip_scoring-}" \
  stage="${stage-}" \
  first_beam="${first_beam-}" \
  first_max_active="${first_max_active-}" \
  alignment_model="${alignment_model-}" \
  adapt_model="${adapt_model-}" \
  final_model="${final_model-}" \
  si_dir="${si_dir-}" \
  silence_weight="${silence_weight-}" \
  fmllr_update_type="${fmllr_update_type-}" \
  max_fmllr_jobs="${max_fmllr_jobs-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
