#!/usr/bin/env bash
# Prints the tables of docs/results.md. Run it from the directory that the experiment's .scp files are relative to.
# Every other test speaker, from the first, is a development speaker. If Kaldi's scripts have been run and scored
# into kaldi/wer.txt, their rows are shown too. A rerun keeps the models that are finished.
set -euo pipefail
[ $# = 7 ] || { echo "Usage: $0 <train> <lang> <ali> <denlats> <test> <decode> <out>" >&2; exit 1; }
train=("${@:1:4}") lang=$2 ali=$3 test=$5 decode=$6 out=$7

for half in 0 1; do
  mkdir -p "$out/half$half"
  cp -f "$test"/{feats.scp,cmvn.scp,utt2spk} "$out/half$half"
  awk -v half=$half 'NR == FNR { if (FNR % 2 != half) for (i = 2; i <= NF; i++) kept[$i]; next } $1 in kept' \
    "$test/spk2utt" "$test/text" >"$out/half$half/text"
done

errors() { kaldi-discrim score --lmwt 14 --max-skipped 1 "$out/half$1" "$lang" "$decode" "$2" 2>/dev/null | cut -d' ' -f4; }

scores() {
  local development held_back
  development=$(errors 0 "$1") held_back=$(errors 1 "$1")
  echo "$development | $held_back | $((development + held_back))"
}

table() { printf '\n%s\n\n| Options | Objective | Development | Held back | All |\n|---|---|---|---|---|\n' "$1"; }

row() {
  local dir objectives
  dir=$out/model$(echo "$*" | tr -cs 'a-z0-9.\n' _)
  kaldi-discrim train --cache-dir "$out/store" "${common[@]}" "$@" "${train[@]}" "$dir" >/dev/null
  objectives=$(cat "$dir"/objf.?.log | awk '{ x[NR] = $5 + 0 } END { printf "%.3f to %.3f", x[1], x[NR] }')
  echo "| \`${*:-(the default)}\` | $objectives | $(scores "$dir") |"
}

table "Recipes"
echo "| maximum likelihood | | $(scores "$ali") |"
[ ! -f kaldi/wer.txt ] || awk 'NR > 1 { sub(/.*_/, "", $1); print "| Kaldi, " $1 " | | | | " $5 " |" }' kaldi/wer.txt
common=()
row --preset kaldi-mmi
row --preset kaldi-mmi --boost 0.1
row --preset kaldi-mpe
row --preset kaldi-smbr
row --preset classic-mpe
row

# The rest are changes to the default recipe, with all six iterations.
common=(--held-out 0)
table "Criteria"
for criterion in mmi h-criterion mce mpfe smbr mpe exact-mpe mwe exact-mwe; do
  row --criterion $criterion
done

table "Ingredients"
row --prior model
row --acwt 0.1 --lm-scale 1
row --variance-floor 0
row --tau-by-dimension false
row --phone-penalty 0
row --step 1 --shorten-steps false
row --boost 0.05
row --forward-backward exact-match

common=(--preset classic-mpe --num-iters 4)
table "Update rules"
for rule in ebw linear-den newton quasi-newton rprop; do
  row --update $rule
done
