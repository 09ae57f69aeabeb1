#!/usr/bin/env bash
# Trains with and without an fMPE transform, and decodes a test set with each system. It needs no Kaldi.
# Run it from the directory that the .scp files are relative to. <lang> must have the test set's G.fst.
# After run.sh, exp/tri1_default/denlats/lang has a unigram of the training text.
set -euo pipefail
[ $# = 6 ] || { echo "Usage: $0 <train> <lang> <ali> <denlats> <test> <out>" >&2; exit 1; }
data=$1 lang=$2 ali=$3 denlats=$4 test=$5 out=$6

kaldi-discrim make-graph "$lang" "$ali" "$out/graph" >&2

# row <name> <model-dir> <options>
row() {
  local errors
  errors=$(kaldi-discrim decode --lmwt 14 --model "$2/final.mdl" "$out/graph" "$test" "$out/decode_$1" |
    awk '/^%WER/ { print $4 }')
  echo "| $1 | $3 | $errors |"
}

# system <name> [options]
system() {
  kaldi-discrim train "${@:2}" "$data" "$lang" "$ali" "$denlats" "$out/$1" >&2
  row "$1" "$out/$1" "${*:2}"
}

printf '| System | Options | Errors |\n|---|---|---|\n'
row ml "$ali" ""
system bmmi --preset kaldi-mmi --boost 0.1
system fbmmi --preset kaldi-mmi --boost 0.1 --fmpe true
system default
system fmpe --fmpe true
system fmpe_indirect --fmpe true --indirect-derivative true
