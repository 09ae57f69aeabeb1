#!/usr/bin/env bash
# Adapts a clean model to every third speaker of some noisy speech, and to its first minute, with and without
# transcripts. Run it from the directory that the .scp files are relative to. To compare with Kaldi's own script, set
# TRAIN_MAP to its steps/train_map.sh; the drop-in gives the same model.
set -euo pipefail
[ $# = 5 ] || { echo "Usage: $0 <train> <lang> <clean-model-dir> <test> <out>" >&2; exit 1; }
data=$1 lang=$2 clean=$3 test=$4 out=$5
. "$(dirname "$0")/../common/subsets.sh"

decode() { kaldi-discrim decode --lmwt 14 --model "$2/final.mdl" "$out/graph" "$test" "$out/decode_$1"; }

{
  subset "$data" "$out/data/third" "$(awk 'NR % 3 == 1 { for (i = 2; i <= NF; i++) print $i }' "$data/spk2utt")"
  subset "$data" "$out/data/minute" "$(first_minute "$out/data/third")"
  kaldi-discrim make-graph "$lang" "$clean" "$out/graph"
  decode unadapted "$clean"

  kaldi-discrim align "$out/data/third" "$lang" "$clean" "$out/ali"
  "${TRAIN_MAP:-$(dirname "$0")/../steps/train_map.sh}" "$out/data/third" "$lang" "$out/ali" "$out/train_map"
  decode train_map "$out/train_map"

  for name in {third,minute}{,_untranscribed}; do
    kaldi-discrim adapt "$out/data/$name" "$lang" "$clean" "$out/$name"
    decode "$name" "$out/$name"
  done
} >&2

kaldi-discrim compare "$test" "$out"/decode_{unadapted,train_map,{third,minute}{,_untranscribed}}
kaldi-discrim compare "$test" "$out"/decode_{train_map,third}
