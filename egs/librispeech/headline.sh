#!/usr/bin/env bash
# Prints the first table of docs/results.md: what one command gains on data/eval, beside Kaldi's best script.
# Run it in the LibriSpeech experiment's directory, where kaldi/tri2_smbr/4.mdl is the result of steps/train_smbr.sh.
set -euo pipefail
[ $# = 1 ] || { echo "Usage: $0 <out>" >&2; exit 1; }
out=$1 ml=exp/tri2_ali

decode() { kaldi-discrim decode --lmwt 14 --model "$2" "$out/graph" data/eval "$out/$1/decode_eval"; }

{
  kaldi-discrim make-graph data/lang $ml "$out/graph"
  decode ml $ml/final.mdl

  mkdir -p "$out/kaldi_smbr"
  cp -f $ml/{tree,final.mat,*_opts} kaldi/tri2_smbr/4.mdl "$out/kaldi_smbr"
  decode kaldi_smbr "$out/kaldi_smbr/4.mdl"

  kaldi-discrim train data/train data/lang $ml "$out/default"
  decode default "$out/default/final.mdl"

  kaldi-discrim train --sat true data/train data/lang $ml "$out/sat"
  decode sat "$out/sat/final.mdl"
} >&2

kaldi-discrim compare data/eval "$out"/{ml,kaldi_smbr,default,sat}/decode_eval
echo
kaldi-discrim compare data/eval "$out"/{kaldi_smbr,default}/decode_eval
