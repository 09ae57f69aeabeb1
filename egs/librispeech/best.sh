#!/usr/bin/env bash
# Prints the steps of docs/results.md from the ML model to the best GMM system, each with its gain on data/eval.
# Run it in the directory of the LibriSpeech experiment. It needs no Kaldi.
#
# <train> and <eval> have the recordings of data/train and data/eval. <lexicon> and <lm> are the large lexicon, and the
# ARPA file from make-lm --mix.
set -euo pipefail
[ $# = 5 ] || { echo "Usage: $0 <train> <eval> <lexicon> <lm> <out>" >&2; exit 1; }
out=$5 system=$5/system work=$5/system/work
TIMEFORMAT='CPU seconds: %U user, %S system'

# Reads a value that build chose on its validation speakers.
chosen() { sed -n "s/.*\"$1\": \(.*\),/\1/p" "$system/system.json"; }

# decode <name> <graph-dir> <model-dir> [options]
decode() {
  time kaldi-discrim decode --lmwt "$(chosen lmwt)" --word-ins-penalty "$(chosen word_ins_penalty)" \
    --model "$3/final.mdl" "${@:4}" "$2" "$out/eval" "$out/$1"
}

{
  kaldi-discrim make-graph data/lang exp/tri2_ali "$out/graph_ml"
  time kaldi-discrim decode --model exp/tri2_ali/final.mdl --lmwt 14 "$out/graph_ml" data/eval "$out/ml"

  # Its work/ has every model that it tried, those of a plain build among them.
  time kaldi-discrim build --effort high --lm "$4" "$1" "$3" "$system"
  kaldi-discrim make-features --mfcc-config "$system/conf/mfcc.conf" "$2" "$out/eval"
  kaldi-discrim make-graph --lm data/bigram.arpa.gz "$system/lang" "$work/sat" "$out/graph_bigram"

  decode sat "$out/graph_bigram" "$work/sat"
  decode discriminative "$out/graph_bigram" "$work/discriminative" --transform-dir "$out/sat"
  decode large_lm "$work/graph" "$work/discriminative"
  decode fmpe "$work/graph" "$work/fmpe" --transform-dir "$out/large_lm"
  decode mllr "$work/graph" "$work/fmpe" --transform-dir "$out/large_lm" --mllr true
  decode high "$system/graph" "$system"
} >&2

steps=(ml sat discriminative large_lm fmpe mllr high)
for ((n = 1; n < ${#steps[@]}; n++)); do
  kaldi-discrim compare data/eval "$out/${steps[n - 1]}" "$out/${steps[n]}" | tail -n 1
done
echo
kaldi-discrim compare data/eval "$out"/{ml,mllr,high}
