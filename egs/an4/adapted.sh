#!/usr/bin/env bash
# Trains a speaker-adapted system discriminatively, and decodes with fMLLR before and after. It needs no Kaldi.
# <model-dir> is as steps/train_sat.sh or steps/align_fmllr.sh leaves it. Further options, such as --num-threads or
# --cmd, go to train and decode.
set -euo pipefail
[ $# -ge 5 ] || { echo "Usage: $0 <train> <lang> <model-dir> <test> <out> [options]" >&2; exit 1; }
data=$1 lang=$2 model=$3 test=$4 out=$5
shift 5

kaldi-discrim make-graph "$lang" "$model" "$out/graph"
kaldi-discrim decode "$@" --model "$model/final.mdl" "$out/graph" "$test" "$out/ml/decode"

# The trained model takes the transforms that were estimated for the ML model, so they need not be estimated again.
kaldi-discrim train "$@" "$data" "$lang" "$model" "$out/trained"
kaldi-discrim decode "$@" --transform-dir "$out/ml/decode" "$out/graph" "$test" "$out/trained/decode"

# The baseline is the adapted ML model. The next line is its first pass, with no transforms.
kaldi-discrim compare "$test" "$out"/{ml/decode,ml/decode.si,trained/decode}
