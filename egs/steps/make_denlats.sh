#!/usr/bin/env bash
# Takes the place of Kaldi's make_denlats.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim make-denlats` works on the command line too.
#
# Usage: make_denlats.sh [options] <data> <lang> <src-dir> <denlat-dir>

nj=4
cmd=run.pl
beam=13.0
num_threads=1
parallel_opts=''
transform_dir=''
sub_split=1
lattice_beam=7.0
acwt=0.1
max_active=5000
max_mem=20000000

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

exec kaldi-discrim drop-in make_denlats.sh \
  nj="${nj-}" \
  cmd="${cmd-}" \
  beam="${beam-}" \
  num_threads="${num_threads-}" \
  parallel_opts="${parallel_opts-}" \
  transform_dir="${transform_dir-}" \
  sub_split="${sub_split-}" \
  lattice_beam="${lattice_beam-}" \
  acwt="${acwt-}" \
  max_active="${max_active-}" \
  max_mem="${max_mem-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
