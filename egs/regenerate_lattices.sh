#!/usr/bin/env bash
# Trains half-way, has Kaldi decode the training data again with that model, and trains on from both sets of lattices
# (Povey 2004, section 5.3.11). Run it from a Kaldi recipe. Further options go to `kaldi-discrim train`.
set -euo pipefail

nj=4
cmd=run.pl
num_iters=6
combine_lats=merge
[ -f ./path.sh ] && . ./path.sh
. utils/parse_options.sh
if [ $# -lt 5 ]; then
  echo "Usage: $0 [--nj N] [--cmd run.pl] [--num-iters N] [--combine-lats merge|sum] \\" >&2
  echo "         <data> <lang> <ali> <denlats> <exp> [training options]" >&2
  exit 1
fi
data=$1 lang=$2 ali=$3 old=$4 dir=$5
shift 5

half=$((num_iters / 2))
transforms=()
if [ -f "$ali/trans.1" ]; then
  transforms=(--transform-dir "$ali")
  nj=$(cat "$ali/num_jobs")
fi

# Held-out errors on different lattices cannot be compared, so no speakers are held out.
kaldi-discrim train --held-out 0 "$@" --stage 0 --num-iters $half "$data" "$lang" "$ali" "$old" "$dir"
steps/make_denlats.sh --nj "$nj" --cmd "$cmd" "${transforms[@]}" "$data" "$lang" "$dir" "$dir/denlats"
kaldi-discrim train --held-out 0 "$@" --stage $half --num-iters "$num_iters" \
  --extra-lats "$old" --combine-lats "$combine_lats" "$data" "$lang" "$ali" "$dir/denlats" "$dir"
