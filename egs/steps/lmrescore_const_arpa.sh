#!/usr/bin/env bash
# Takes the place of Kaldi's lmrescore_const_arpa.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim rescore-lm` works on the command line too.
#
# Usage: lmrescore_const_arpa.sh [options] <old-lang> <new-lang> <data> <decode-dir> <new-decode-dir>

cmd=run.pl
skip_scoring=false
scoring_opts=''
stage=1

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

exec kaldi-discrim drop-in lmrescore_const_arpa.sh \
  cmd="${cmd-}" \
  skip_scoring="${skip_scoring-}" \
  scoring_opts="${scoring_opts-}" \
  stage="${stage-}" \
  -- ${_arguments[@]+"${_arguments[@]}"}
