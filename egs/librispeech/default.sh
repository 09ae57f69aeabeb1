#!/usr/bin/env bash
# Shows what each part of the default recipe is worth. The recipe was chosen with data/dev as <test-data>, and with the
# alignments and lattices that four-directory train made.
set -euo pipefail
. "$(dirname "$0")/../common/comparison.sh"

# The baseline has every part that was considered, and learns from every speaker.
everything=(--phone-penalty 0.3 --step 0.6 --shorten-steps true --num-iters 6 --held-out 0)
full_steps=(--step 1 --shorten-steps false --num-iters 4)

names=()
row() {
  train_from "$1" "$ali" "${@:2}"
  decode "$1"
  names+=("$1")
}
change() { row "$1" "${everything[@]}" "${@:2}"; }

change everything
change no_penalty --phone-penalty 0
change full_steps "${full_steps[@]}"
change no_mwe --criterion smbr
change no_floor --variance-floor 0
change no_fixed_prior --prior model
change one_tau --tau-by-dimension false
change kaldis_scales --acwt 0.1 --lm-scale 1
row default
row default_no_fixed_prior --prior model
row default_no_floor --variance-floor 0

change longer --step 1 --num-iters 12
step make-denlats "${search[@]}" --beam 15 --lattice-beam 10.5 "$data" "$lang" "$ali" "$out/wide_lats"
denlats=$out/wide_lats change wide
step train "${search[@]}" "${everything[@]}" --prior-model "$ali/final.mdl" "$data" "$lang" "$out"/{everything,renewed}
decode renewed

compare "${names[@]}" renewed
