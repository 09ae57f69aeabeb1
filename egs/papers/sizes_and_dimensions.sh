#!/usr/bin/env bash
# Chooses each state's Gaussians and then each HLDA transform's dimensions by the MPE growth function, and trains the
# result by MPE (Liu and Gales, tables I to III). Choosing can only shrink a model, so it starts from one of
# --num-gauss Gaussians, by default twice as many as in <ali-dir>.
set -euo pipefail
own_options='num-gauss num-transforms' num_gauss='' num_transforms=65
. "$(dirname "$0")/../common/comparison.sh"

# remodel <name> <source-dir> <command> [options]. These commands start afresh each time, so a result is kept here.
remodel() {
  [ -f "$out/$1/final.mdl" ] || step "${@:3}" "$data" "$lang" "$2" "$denlats" "$out/$1"
}

[ -n "$num_gauss" ] || num_gauss=$(kaldi-discrim info "$ali/final.mdl" | awk '/gaussians/ { print 2 * $NF }')
large=fixed$num_gauss
sized=${large}_sized
joint=${sized}_hlda$num_transforms

# The paper starts from one global transform. A system's LDA+MLLT serves as that.
if [ -f "$ali/final.mat" ]; then
  features=splice start=$ali
else
  features=deltas start=$out/hlda
  remodel hlda "$ali" hlda "${threads[@]}"
fi
remodel "$large" "$start" select "${jobs[@]}" --method fixed --num-gauss "$num_gauss"
remodel "$sized" "$out/$large" select "${jobs[@]}" --method mpe-gfunc --acwt "$acwt"
remodel "$joint" "$out/$sized" hlda "${threads[@]}" --source $features --num-transforms "$num_transforms" \
  --choose-dims mpe-gfunc --acwt "$acwt"
train "${joint}_mpe" "$out/$joint" --preset classic-mpe --num-iters 4 --update-flags mvwt

for name in "$large" "$sized" "$joint"; do
  decode "$name"
done
decode_with_own_graph "${joint}_mpe"

compare ml "$large" "$sized" "$joint" "${joint}_mpe"
