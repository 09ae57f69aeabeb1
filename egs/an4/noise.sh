#!/usr/bin/env bash
# Prints the noisy AN4 table of docs/results.md. Run it from the directory that the .scp files are relative to, with
# noisy data and lattices, and the alignments of a model that was trained on clean speech with --norm-means=false.
set -euo pipefail
. "$(dirname "$0")/../common/halves.sh"

# row <label> <source> [options]
row() {
  local dir=$out/$(echo "$1 ${*:3}" | tr -cs 'a-z0-9\n' _)
  [ -f "$dir/final.mdl" ] || kaldi-discrim train-structured --vts true "${@:3}" "$data" "$lang" "$2" "$denlats" "$dir" >/dev/null
  echo "| $1 | \`${*:3}\` | $(halves "$dir") |"
  last=$dir
}

header "Noisy speech" HMMs "Log-linear model" Errors
echo "| clean | none | $(halves "$ali") |"
echo "| clean, VTS with \`--vts-power 1\` | none | $(halves "$ali" --vts true --vts-power 1) |"
echo "| clean, VTS | none | $(halves "$ali" --vts true) |"
for space in likelihood appended-all appended-words matched-context derivatives; do
  row "clean, VTS" "$ali" --score-space $space
done
row "clean, VTS" "$ali" --score-space matched-context --tying tree
for criterion in cml mpe; do
  row "clean, VTS" "$ali" --score-space derivatives --criterion $criterion
done
row "adaptively trained" "$ali" --vat-iters 4 --score-space derivatives
echo "| adaptively trained | none | $(halves "$last/final.mdl" --vts true) |"
row "adaptively trained" "$ali" --vat-iters 4 --score-space matched-context --tying tree
