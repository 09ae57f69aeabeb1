# Sourced by the scripts that adapt to a part of a data directory. A list has an utterance's id on each line.

# subset <data> <out> <list>. <out>_untranscribed is the same without its text.
subset() {
  mkdir -p "$2" "$2_untranscribed"
  for table in feats.scp utt2spk text; do
    awk 'NR == FNR { kept[$1]; next } $1 in kept' <(echo "$3") "$1/$table" >"$2/$table"
  done
  awk '{ keys[$2] = keys[$2] " " $1 } END { for (s in keys) print s keys[s] }' "$2/utt2spk" | LC_ALL=C sort >"$2/spk2utt"
  awk 'NR == FNR { kept[$1]; next } $1 in kept' "$2/spk2utt" "$1/cmvn.scp" >"$2/cmvn.scp"
  cp "$2"/{feats.scp,cmvn.scp,utt2spk,spk2utt} "$2_untranscribed"
}

# first_minute <data>: lists the utterances that begin within its first minute.
first_minute() {
  python -c '
import sys, kaldi_discrim as kd
frames = 0
for key, features in kd.read_features(f"scp:{sys.argv[1]}/feats.scp"):
    if frames < 6000:
        print(key)
    frames += len(features)' "$1"
}
