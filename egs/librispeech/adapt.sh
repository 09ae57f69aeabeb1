#!/usr/bin/env bash
# Adapts to one speaker at a time, on the first half of the utterances or on the first minute, and tests on the second
# half. It prints the errors of all the speakers together.
set -euo pipefail
[ $# -ge 5 ] || { echo "Usage: $0 <data> <lang> <model-dir> <graph-dir> <out> [<case>...]" >&2; exit 1; }
data=$1 lang=$2 model=$3 graph=$4 out=$5
shift 5
[ $# -gt 0 ] || set -- {minute,half}{,_untranscribed}
. "$(dirname "$0")/../common/subsets.sh"

# decode <test> <model-dir> <decode-dir>
decode() { kaldi-discrim decode --lmwt 14 --model "$2/final.mdl" "$graph" "$1" "$3"; }

# half <operator>: lists the first or the second half of each speaker's utterances.
half() { awk "{ for (i = 2; i <= NF; i++) if (2 * i $1 NF + 1) print \$i }" "$data/spk2utt"; }

{
  subset "$data" "$out/test" "$(half '>')"
  subset "$data" "$out/first_halves" "$(half '<=')"
  decode "$out/test" "$model" "$out/unadapted"
  for speaker in $(cut -d ' ' -f 1 "$data/spk2utt"); do
    own=$out/speakers/$speaker
    subset "$data" "$own/data/test" "$(awk -v s="$speaker" '$2 == s { print $1 }' "$out/test/utt2spk")"
    subset "$data" "$own/data/half" "$(awk -v s="$speaker" '$2 == s { print $1 }' "$out/first_halves/utt2spk")"
    subset "$data" "$own/data/minute" "$(first_minute "$own/data/half")"
    for name; do
      kaldi-discrim adapt --graph "$graph" "$own/data/$name" "$lang" "$model" "$own/$name"
      decode "$own/data/test" "$own/$name" "$own/$name/decode"
    done
  done
  for name; do
    mkdir -p "$out/$name"
    cat "$out"/speakers/*/"$name"/decode/hyp.txt >"$out/$name/hyp.txt"
  done
} >&2

kaldi-discrim compare "$out/test" "$out/unadapted" "${@/#/$out/}"
