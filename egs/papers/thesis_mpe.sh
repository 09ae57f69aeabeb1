#!/usr/bin/env bash
# MPE as it was run in Povey's thesis (5.3.4, 7.2 and chapter 8). docs/criteria.md says how classic-mpe differs.
set -euo pipefail
. "$(dirname "$0")/../common/comparison.sh"

step align "${search[@]}" "${transforms[@]}" --lattices true "$data" "$lang" "$ali" "$out/numlats"
train thesis_mpe "$ali" --preset classic-mpe --forward-backward exact-match --num-lats "$out/numlats" \
  --update-flags mvwt --transition-tau 0
decode_with_own_graph thesis_mpe

compare ml thesis_mpe
