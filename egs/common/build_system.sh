#!/usr/bin/env bash
# From data/{train,test,lang} with audio to discriminatively trained triphones, decoded.
set -euo pipefail

nj=2
cmd=run.pl
. utils/parse_options.sh
[ $# = 2 ] || { echo "Usage: $0 [--nj N] [--cmd run.pl] <leaves> <gaussians>" >&2; exit 1; }
jobs=(--nj "$nj" --cmd "$cmd")

# Maximum likelihood, with Kaldi.
mkdir -p conf
echo --use-energy=false >conf/mfcc.conf
for part in train test; do
  utils/utt2spk_to_spk2utt.pl data/$part/utt2spk >data/$part/spk2utt
  utils/fix_data_dir.sh data/$part
  steps/make_mfcc.sh "${jobs[@]}" data/$part
  steps/compute_cmvn_stats.sh data/$part
done
steps/train_mono.sh "${jobs[@]}" data/train data/lang exp/mono
steps/align_si.sh "${jobs[@]}" data/train data/lang exp/mono exp/mono_ali
steps/train_deltas.sh --cmd "$cmd" "$1" "$2" data/train data/lang exp/mono_ali exp/tri1

# The rest needs no Kaldi. The default recipe makes its own alignments and lattices.
kaldi-discrim train "${jobs[@]}" data/train data/lang exp/tri1 exp/tri1_default

# A line of Kaldi's own recipes, with local/ for steps/, on the same ones.
kaldi-discrim copy-steps local
local/train_mmi.sh --cmd "$cmd" --boost 0.1 data/train data/lang exp/tri1_default/{ali,denlats} exp/tri1_bmmi

# The tree is unchanged, so one graph serves every model.
kaldi-discrim make-graph data/lang exp/tri1 exp/tri1/graph
for name in tri1 tri1_bmmi tri1_default; do
  errors=$(kaldi-discrim decode "${jobs[@]}" exp/tri1/graph data/test exp/$name/decode | grep '^%WER')
  echo "$errors exp/$name"
done | tee exp/RESULTS
