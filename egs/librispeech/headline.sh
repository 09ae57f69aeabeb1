#!/usr/bin/env bash
# Prints the first table of docs/results.md: what one command gains on data/eval, beside Kaldi's best script.
# Run it in the directory of the LibriSpeech experiment. It needs no Kaldi.
set -euo pipefail
[ $# = 1 ] || { echo "Usage: $0 <out>" >&2; exit 1; }
out=$1 ml=exp/tri2_ali

decode() { kaldi-discrim decode --lmwt 14 "${@:2}" "$out/graph" data/eval "$out/$1/decode_eval"; }

{
  kaldi-discrim make-graph data/lang $ml "$out/graph"
  decode ml --model $ml/final.mdl

  # The model of Kaldi's steps/train_smbr.sh, from Kaldi's own alignments and lattices.
  kaldi-discrim train --preset kaldi-smbr data/train data/lang $ml exp/tri2_denlats "$out/kaldi_smbr"
  decode kaldi_smbr

  kaldi-discrim train data/train data/lang $ml "$out/default"
  decode default

  kaldi-discrim train --sat true data/train data/lang $ml "$out/sat"
  decode sat
} >&2

kaldi-discrim compare data/eval "$out"/{ml,kaldi_smbr,default,sat}/decode_eval
echo
kaldi-discrim compare data/eval "$out"/{kaldi_smbr,default}/decode_eval
