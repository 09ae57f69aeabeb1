#!/usr/bin/env bash
# CMU's AN4 from audio. Run it in an empty directory, with KALDI_ROOT set.
# <an4> has etc/ and wav/, as in github.com/cmusphinx/an4.
set -euo pipefail
[ $# = 1 ] || { echo "Usage: $0 <an4>" >&2; exit 1; }
an4=$(realpath "$1")
. "$(dirname "$0")/../common/setup.sh"

# A file is named like an251-fash-b, and its utterance fash-an251.
for part in train test; do
  mkdir -p data/$part
  sed -E 's#.*/(.*)-(.*)-b#\2-\1 &#' "$an4/etc/an4_$part.fileids" |
    awk -v root="$an4" '{ print $1, root "/wav/" $2 ".wav" }' >data/$part/wav.scp
  sed -E 's#</?s>##g; s#(.*)\((.*)-(.*)-b\)#\3-\2 \1#' "$an4/etc/an4_$part.transcription" >data/$part/text
  sed -E 's#([^-]*)(-[^ ]*).*#\1\2 \1#' data/$part/wav.scp | sort >data/$part/utt2spk
done

dict=data/local/dict
mkdir -p $dict
{ echo "<UNK> SPN"; sed -E 's/\([0-9]\)//' "$an4/etc/an4.dic"; } >$dict/lexicon.txt
grep -v SIL "$an4/etc/an4.phone" >$dict/nonsilence_phones.txt
printf 'SIL\nSPN\n' >$dict/silence_phones.txt
echo SIL >$dict/optional_silence.txt
utils/prepare_lang.sh $dict "<UNK>" data/local/lang data/lang

# A unigram of the training text.
utils/sym2int.pl --map-oov "<UNK>" -f 2- data/lang/words.txt data/train/text | cut -d' ' -f2- |
  utils/make_unigram_grammar.pl | fstcompile | fstarcsort >data/lang/G.fst

"$egs/common/build_system.sh" 250 1000
