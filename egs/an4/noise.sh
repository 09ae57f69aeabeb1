#!/usr/bin/env bash
# Prints the noisy AN4 table of docs/results.md. Run it from the directory that the .scp files are relative to, with
# noisy data, and a model that was trained on clean speech with --norm-means=false. Every row is a decode of its own.
set -euo pipefail
shopt -s inherit_errexit
[ $# = 5 ] || { echo "Usage: $0 <train> <lang> <clean-model-dir> <test> <out>" >&2; exit 1; }
data=$1 lang=$2 clean=$3 test=$4 out=$5

# The alignments record their VTS, so the commands that read them use it too.
{
  kaldi-discrim make-graph "$lang" "$clean" "$out/graph"
  kaldi-discrim align --vts true "$data" "$lang" "$clean" "$out/ali"
  kaldi-discrim make-denlats "$data" "$lang" "$out/ali" "$out/denlats"
} >&2

# Every other speaker, from the second, had no part in choosing the defaults.
mkdir -p "$out/held_back"
awk 'NR == FNR { if (FNR % 2 == 0) for (i = 2; i <= NF; i++) kept[$i]; next } $1 in kept' \
  "$test/spk2utt" "$test/text" >"$out/held_back/text"

# train <name> [options]
train() {
  [ -f "$out/$1/final.mdl" ] || kaldi-discrim train-structured "${@:2}" "$data" "$lang" "$out"/{ali,denlats,"$1"} >&2
}

# compared <data> <baseline> <name>: the errors, the change with its interval, and the verdict, with tabs between.
compared() {
  kaldi-discrim compare "$1" "$out/decode_$2" "$out/decode_$3" | tail -n 1 | cut -f 2,4,5
}

# row <HMMs> <log-linear model> <name> <baseline> <model> [options]
row() {
  local all held_back errors change verdict
  kaldi-discrim decode --lmwt 14 --model "${@:5}" "$out/graph" "$test" "$out/decode_$3" >&2
  all=$(compared "$test" "$4" "$3")
  held_back=$(compared "$out/held_back" "$4" "$3")
  IFS=$'\t' read -r errors change verdict <<<"$all"
  [ "$3" = "$4" ] && change= || change="$change on $4, $verdict"
  echo "| $1 | $2 | ${errors%% *} (${held_back%% *}) | $change |"
}

echo "| HMMs | Log-linear model | Errors | Change |"
echo "|---|---|---|---|"
row Clean "" clean clean "$clean/final.mdl"
row "Clean, VTS" "" VTS clean "$clean/final.mdl" --vts true
row 'Clean, VTS with `--vts-power 1`' "" power1 VTS "$clean/final.mdl" --vts true --vts-power 1
for space in derivatives appended-words matched-context; do
  train $space --score-space $space
  row "Clean, VTS" "\`$space\`" $space VTS "$out/$space/structured.mdl"
done
train adaptive --vat-iters 4
row "Adaptively trained, VTS" "" adaptive VTS "$out/adaptive/final.mdl"
row "Adaptively trained, VTS" '`derivatives`' adaptive_derivatives VTS "$out/adaptive/structured.mdl"
