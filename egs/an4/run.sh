#!/usr/bin/env bash
# CMU's AN4 from audio. Run it in an empty directory. <an4> has etc/ and wav/, as in github.com/cmusphinx/an4.
set -euo pipefail
[ $# = 1 ] || { echo "Usage: $0 <an4>" >&2; exit 1; }
an4=$(realpath "$1")

# A file is named like an251-fash-b, and its utterance fash-an251.
for part in train test; do
  dir=data/local/$part
  mkdir -p $dir
  sed -E 's#.*/(.*)-(.*)-b#\2-\1 &#' "$an4/etc/an4_$part.fileids" |
    awk -v root="$an4" '{ print $1, root "/wav/" $2 ".wav" }' >$dir/wav.scp
  sed -E 's#</?s>##g; s#(.*)\((.*)-(.*)-b\)#\3-\2 \1#' "$an4/etc/an4_$part.transcription" >$dir/text
  sed -E 's#([^-]*)(-[^ ]*).*#\1\2 \1#' $dir/wav.scp >$dir/utt2spk
done

kaldi-discrim make-lm --order 1 data/local/train data/local/lm.arpa
"$(dirname "$0")/../common/build_system.sh" "$an4/etc/an4.dic" data/local/lm.arpa 250 1000
