#!/usr/bin/env bash
# Takes the place of Kaldi's align_fmllr_lats.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim align` works on the command line too.
#
# Usage: align_fmllr_lats.sh [options] <data> <lang> <src-dir> <ali-dir>

nj=4
cmd=run.pl
stage=0
fmllr_update_type=full
beam=10
retry_beam=40
boost_silence=1.0
scale_opts='--transition-scale=1.0 --self-loop-scale=0.1'
acoustic_scale=0.1
final_beam=20
max_active=7000
generate_ali_from_lats=false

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

exec kaldi-discrim drop-in align_fmllr_lats.sh \
  nj="${nj-}" \
  cmd="${cmd-}" \
  stage="${stage-}" \
  fmllr_update_type="${fmllr_update_type-}" \
  beam="${beam-}" \
  retry_beam="${retry_beam-}" \
  boost_silence="${boost_silence-}" \
  scale_opts="${scale_opts-}" \
  acoustic_scale="${acoustic_scale-}" \
  final_beam="${final_beam-}" \
  max_active="${max_active-}" \
  generate_ali_from_lats="${generate_ali_from_lats-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
