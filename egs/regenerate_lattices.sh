#!/usr/bin/env bash
# Trains half-way, decodes the training data again with that model, and trains on from both sets of lattices
# (Povey 2004, section 5.3.11). It needs no Kaldi. Further options go to `kaldi-discrim train`.
set -euo pipefail

usage() {
  echo "Usage: $0 [--nj N] [--cmd run.pl] [--num-iters N] [--combine-lats merge|sum] \\" >&2
  echo "         <data> <lang> <ali> <denlats> <exp> [training options]" >&2
  exit 1
}

num_iters=6
combine_lats=merge
for_lattices=()
if [ -f ./path.sh ]; then
  set +u # Kaldi's path.sh may read variables that are not set
  . ./path.sh
  set -u
fi
while [[ $# -ge 2 && $1 == --* ]]; do
  case ${1//_/-} in
    --nj | --cmd) for_lattices+=("$1" "$2") ;;
    --num-iters) num_iters=$2 ;;
    --combine-lats) combine_lats=$2 ;;
    *) usage ;;
  esac
  shift 2
done
[ $# -ge 5 ] || usage
data=$1 lang=$2 ali=$3 old=$4 dir=$5
shift 5

half=$((num_iters / 2))
[ ! -f "$ali/trans.1" ] || for_lattices+=(--transform-dir "$ali")

# Held-out errors on different lattices cannot be compared, so no speakers are held out.
kaldi-discrim train --held-out 0 "$@" --stage 0 --num-iters $half "$data" "$lang" "$ali" "$old" "$dir"
kaldi-discrim make-denlats "${for_lattices[@]}" "$data" "$lang" "$dir" "$dir/denlats"
kaldi-discrim train --held-out 0 "$@" --stage $half --num-iters "$num_iters" \
  --extra-lats "$old" --combine-lats "$combine_lats" "$data" "$lang" "$ali" "$dir/denlats" "$dir"
