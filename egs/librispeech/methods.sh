#!/usr/bin/env bash
# Prints the rows of docs/results.md on presets, criteria and richer models. <test-data> is data/eval there.
set -euo pipefail
. "$(dirname "$0")/../common/comparison.sh"

names=()
row() {
  train_from "$@"
  decode "$1"
  names+=("$1")
}

row default "$ali"
for preset in kaldi-mmi kaldi-mpe; do
  row $preset "$ali" --preset $preset
done
for criterion in mmi cml mce mpe exact-mpe mwe; do
  row $criterion "$ali" --criterion $criterion
done
row fmpe "$ali" --fmpe true

[ -f "$out/full_ml/final.mdl" ] || step full-covariance "${jobs[@]}" "$data" "$lang" "$ali" "$out/full_ml"
row full "$out/full_ml"

compare ml "${names[@]}"
echo
compare "${names[@]}"
