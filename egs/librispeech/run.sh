#!/usr/bin/env bash
# A small LibriSpeech system from audio. Run it in an empty directory, with KALDI_ROOT set and flac installed.
# The lexicon and the language model are LibriSpeech's own, such as librispeech-lexicon.txt and 3-gram.pruned.3e-7.arpa.gz.
set -euo pipefail
[ $# = 4 ] || { echo "Usage: $0 <train-clean-5> <dev-clean-2> <lexicon> <arpa.gz>" >&2; exit 1; }
. "$(dirname "$0")/../common/setup.sh"

# Files are named speaker-chapter-number. Each chapter counts as a speaker, as in Kaldi's recipe.
prepare() {
  mkdir -p "$2"
  find -L "$(realpath "$1")" -name '*.flac' | sed -E 's#.*/(.*)\.flac#\1 flac -c -d -s "&" |#' | sort >"$2/wav.scp"
  find -L "$1" -name '*.trans.txt' -exec cat {} + | sort >"$2/text"
  sed -E 's#([^ ]*)(-[^ -]*) .*#\1\2 \1#' "$2/wav.scp" >"$2/utt2spk"
}
prepare "$1" data/train
prepare "$2" data/test

# Stress marks are dropped.
dict=data/local/dict
mkdir -p $dict
awk '{ for (i = 2; i <= NF; i++) sub(/[0-9]$/, "", $i); $1 = $1; print }' "$3" | sort -u >$dict/words
cut -d' ' -f2- $dict/words | tr ' ' '\n' | sort -u >$dict/nonsilence_phones.txt
{ echo "<UNK> SPN"; cat $dict/words; } >$dict/lexicon.txt
printf 'SIL\nSPN\n' >$dict/silence_phones.txt
echo SIL >$dict/optional_silence.txt
utils/prepare_lang.sh $dict "<UNK>" data/local/lang_tmp data/local/lang
utils/format_lm.sh data/local/lang "$4" $dict/lexicon.txt data/lang

"$egs/common/build_system.sh" 2000 10000
