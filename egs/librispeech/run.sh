#!/usr/bin/env bash
# A small LibriSpeech system from audio. Run it in an empty directory.
# The lexicon and the language model are LibriSpeech's own, such as librispeech-lexicon.txt and 3-gram.pruned.3e-7.arpa.gz.
set -euo pipefail
[ $# = 4 ] || { echo "Usage: $0 <train-clean-5> <dev-clean-2> <lexicon> <arpa.gz>" >&2; exit 1; }

# Files are named speaker-chapter-number. Each chapter counts as a speaker, as in Kaldi's recipe.
prepare() {
  mkdir -p "$2"
  find -L "$(realpath "$1")" -name '*.flac' | sed -E 's#.*/(.*)\.flac#\1 &#' >"$2/wav.scp"
  find -L "$1" -name '*.trans.txt' -exec cat {} + >"$2/text"
  sed -E 's#([^ ]*)(-[^ -]*) .*#\1\2 \1#' "$2/wav.scp" >"$2/utt2spk"
}
prepare "$1" data/local/train
prepare "$2" data/local/test

"$(dirname "$0")/../common/build_system.sh" "$3" "$4" 2000 10000
