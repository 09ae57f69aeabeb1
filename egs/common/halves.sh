# Sourced by a script that prints tables of word errors. It takes the script's arguments, and splits the test set:
# every other speaker, from the first, is a development speaker, and the rest are held back.

shopt -s inherit_errexit
[ $# = 7 ] || { echo "Usage: $0 <train> <lang> <ali> <denlats> <test> <decode> <out>" >&2; exit 1; }
data=$1 lang=$2 ali=$3 denlats=$4 test=$5 decode=$6 out=$7

for half in 0 1; do
  mkdir -p "$out/half$half"
  cp -f "$test"/{feats.scp,cmvn.scp,utt2spk} "$out/half$half"
  awk -v half=$half 'NR == FNR { if (FNR % 2 != half) for (i = 2; i <= NF; i++) kept[$i]; next } $1 in kept' \
    "$test/spk2utt" "$test/text" >"$out/half$half/text"
done

# errors <half> <model> [options]
errors() {
  kaldi-discrim score --lmwt 14 --max-skipped 1 "${@:3}" "$out/half$1" "$lang" "$decode" "$2" 2>/dev/null | cut -d' ' -f4
}

# A model's errors in all, and in brackets those of the held-back speakers.
halves() {
  local development held_back
  development=$(errors 0 "$@")
  held_back=$(errors 1 "$@")
  echo "$((development + held_back)) ($held_back)"
}

header() {
  printf '\n%s\n\n|' "$1"
  shift
  printf ' %s |' "$@"
  printf '\n|%s\n' "$(printf -- '---|%.0s' "$@")"
}
