#!/usr/bin/env bash
# Takes the place of Kaldi's make_mfcc.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim add-features` works on the command line too.
#
# Usage: make_mfcc.sh [options] <data-dir> [<log-dir> [<archive-dir>]]

nj=4
cmd=run.pl
mfcc_config=conf/mfcc.conf
compress=true
write_utt2num_frames=true
write_utt2dur=true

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

exec kaldi-discrim drop-in make_mfcc.sh \
  nj="${nj-}" \
  cmd="${cmd-}" \
  mfcc_config="${mfcc_config-}" \
  compress="${compress-}" \
  write_utt2num_frames="${write_utt2num_frames-}" \
  write_utt2dur="${write_utt2dur-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
