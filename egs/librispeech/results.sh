#!/usr/bin/env bash
# Prints the tables of docs/results.md. Run it from the directory that the experiment's .scp files are relative to.
# If Kaldi's scripts have been run and scored into kaldi/wer.txt, their rows are shown too. A rerun keeps the models
# that are finished.
set -euo pipefail
. "$(dirname "$0")/../common/halves.sh"

scores() {
  local development held_back
  development=$(errors 0 "$1") held_back=$(errors 1 "$1")
  echo "$development | $held_back | $((development + held_back))"
}

table() { header "$1" Options Objective Development "Held back" All; }

row() {
  local dir objectives
  dir=$out/model$(echo "$*" | tr -cs 'a-z0-9.\n' _)
  kaldi-discrim train --cache-dir "$out/store" "${common[@]}" "$@" "$data" "$lang" "$ali" "$denlats" "$dir" >/dev/null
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
for criterion in mmi cml h-criterion mce mpfe smbr mpe exact-mpe mwe exact-mwe; do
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
