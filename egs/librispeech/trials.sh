#!/usr/bin/env bash
# Prints the table of docs/results.md that says what was tried for build, on data/dev. Run it after best.sh, with that
# script's <train> and <lm>, the recordings of data/dev, and its system. It needs no Kaldi.
set -euo pipefail
[ $# = 5 ] || { echo "Usage: $0 <train> <dev> <lm> <system> <out>" >&2; exit 1; }
out=$5 system=$4 work=$4/work here=$(dirname "$0")
train=("$work/data/train" "$work/lang_train") ali=$work/discriminative/ali denlats=$work/discriminative/denlats

# decode <name> <model-dir> [options]
decode() { kaldi-discrim decode --model "$2/final.mdl" "${@:3}" "${graph:-$work/graph}" "${data:-$out/dev}" "$out/$1"; }

# The same with the baseline's fMLLR transforms.
last_pass() { decode "$@" --transform-dir "$out/base"; }

# retrain <name> <command> [options]: changes the ML model, trains it as build does, and decodes.
retrain() {
  kaldi-discrim "$2" "${@:3}" "$out/exp/$1_ml"
  kaldi-discrim train --held-out 0 "${train[@]}" "$out/exp/$1_ml" "$denlats" "$out/exp/$1"
  last_pass "$1" "$out/exp/$1"
}

{
  kaldi-discrim make-features --mfcc-config "$system/conf/mfcc.conf" "$2" "$out/dev"
  decode base "$work/discriminative"
  last_pass fmpe "$work/fmpe"
  last_pass mllr "$work/discriminative" --mllr true
  decode more_fmllr "$work/discriminative" --si-dir "$out/base"

  kaldi-discrim make-graph --lm "$3" "$work/lang" "$work/sat" "$out/graph_plain"
  graph=$out/graph_plain last_pass no_probabilities "$work/discriminative"

  retrain full full-covariance "${train[@]}" "$ali"
  retrain select select --mix-up 28000 "${train[@]}" "$ali" "$denlats"

  # Warps come from the training transcripts, and from the first pass's words on dev.
  python "$here/warps.py" "$1" "$work/data/train/text" "$system" "$out/warps/train"
  python "$here/warps.py" "$2" "$out/base.si/hyp.txt" "$system" "$out/warps/dev"
  cp "$2/text" "$out/warps/dev/data/text"
  warped=("$out/warps/train/data" "$work/lang_train") vtln=$out/exp/vtln
  kaldi-discrim train-ml --type sat --fmllr-iters "2 4 6 9 12 16 20 24 28 31" "${warped[@]}" "$work/lda_mllt" "$vtln"
  kaldi-discrim make-graph --lm "$3" "$system/lang" "$vtln" "$out/graph_vtln"
  graph=$out/graph_vtln data=$out/warps/dev/data decode vtln "$vtln"
  kaldi-discrim train --held-out 0 --fmpe true --ubm-size 304 --learning-rate 0.025 --num-iters 2 \
    --transform-dir "$vtln" "${warped[@]}" "$vtln" "${vtln}_fmpe"
  graph=$out/graph_vtln data=$out/warps/dev/data decode vtln_all "${vtln}_fmpe" --mllr true --transform-dir "$out/vtln"

  graph=$system/graph decode high "$system"
  graph=$system/graph/second decode speeds "$system/second" --transform-dir "$out/high/second"
} >&2

kaldi-discrim compare "$2" "$out"/{base,fmpe,mllr,more_fmllr,no_probabilities,full,select}
kaldi-discrim compare "$2" "$out"/{high/first,vtln_all,speeds,high}
