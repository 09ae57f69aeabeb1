#!/usr/bin/env bash
# Prints the tables of docs/results.md on structure and on log-linear models. It is run as results.sh is.
set -euo pipefail
. "$(dirname "$0")/../common/halves.sh"

remodel() {
  local name=$1 command=$2 source=$3
  shift 3
  local lattices=("$denlats")
  [ "$command" != full-covariance ] || lattices=()
  [ -f "$out/$name/final.mdl" ] || kaldi-discrim "$command" "$@" "$data" "$lang" "$source" "${lattices[@]}" "$out/$name" >/dev/null
}

# The errors of a model after training with some options.
trained() {
  local source=$1 dir=$out/$(basename "$1")_$2
  shift 2
  [ -f "$dir/final.mdl" ] || kaldi-discrim train "$@" "$data" "$lang" "$source" "$denlats" "$dir" >/dev/null
  halves "$dir"
}

row() {
  local size
  size=$(kaldi-discrim info "$2/final.mdl" | awk '/gaussians|useful/ { printf "%s%s", sep, $NF; sep = " × " }')
  echo "| $1 | $size | $(halves "$2") | $(trained "$2" mpe --criterion mpe --held-out 0) |"
}

header "Gaussians per state" Method Gaussians ML MPE
remodel large select "$ali" --method varmix --num-gauss 36000
row "varmix, the over-sized start" "$out/large"
remodel varmix select "$out/large" --method varmix --num-gauss 27000
row varmix "$out/varmix"
for size in 18000 27000 36000; do
  remodel fixed$size select "$out/large" --method fixed --num-gauss $size
  row fixed "$out/fixed$size"
done
for rho in 0.25 1; do
  remodel bic$rho select "$out/large" --method bic --rho $rho
  row "bic, rho $rho" "$out/bic$rho"
done
remodel gfunc select "$out/large" --method mpe-gfunc
row mpe-gfunc "$out/gfunc"

header "Transforms and covariances" Model "Gaussians × useful dimensions" ML MPE
row "LDA+MLLT, as given" "$ali"
remodel hlda hlda "$ali"
row "global HLDA" "$out/hlda"
for how in fixed bic mpe-gfunc; do
  remodel multiple_$how hlda "$ali" --num-transforms 65 --choose-dims $how
  row "65 transforms, $how" "$out/multiple_$how"
done
remodel full full-covariance "$ali"
row "full covariances" "$out/full"

header "After the default recipe" Model Errors
for source in "$ali" "$out/gfunc" "$out/full"; do
  echo "| $(basename "$source") | $(trained "$source" default --held-out 0) |"
done

# The MPE model takes the place of the one that made the alignments.
mkdir -p "$out/mpe_ali"
cp -f "$ali"/{ali.*.gz,num_jobs} "$out/$(basename "$ali")_mpe"/{final.mdl,final.mat,tree,*_opts} "$out/mpe_ali"
header "Structured models" HMMs Alone derivatives matched-context
for source in "$ali" "$out/mpe_ali"; do
  printf '| %s | %s |' "$(basename "$source")" "$(halves "$source")"
  for space in derivatives matched-context; do
    dir=$out/$(basename "$source")_$space
    [ -f "$dir/final.mdl" ] || kaldi-discrim train-structured --score-space $space "$data" "$lang" "$source" "$denlats" "$dir" >/dev/null
    printf ' %s |' "$(halves "$dir")"
  done
  echo
done
