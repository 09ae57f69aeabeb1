#!/usr/bin/env bash
# From data/{train,test,lang} with audio to discriminatively trained triphones, decoded by Kaldi.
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
steps/align_si.sh "${jobs[@]}" data/train data/lang exp/tri1 exp/tri1_ali
steps/make_denlats.sh "${jobs[@]}" data/train data/lang exp/tri1 exp/tri1_denlats

# Discriminative training. The first is a line of Kaldi's own recipes, with local/ for steps/.
kaldi-discrim copy-steps local
local/train_mmi.sh --cmd "$cmd" --boost 0.1 data/train data/lang exp/tri1_ali exp/tri1_denlats exp/tri1_bmmi
kaldi-discrim train data/train data/lang exp/tri1_ali exp/tri1_denlats exp/tri1_default

# The tree is unchanged, so one graph serves every model.
utils/mkgraph.sh data/lang exp/tri1 exp/tri1/graph
for name in tri1 tri1_bmmi tri1_default; do
  steps/decode.sh "${jobs[@]}" --skip-scoring true exp/tri1/graph data/test exp/$name/decode
done
for name in tri1 tri1_bmmi tri1_default; do
  echo "$(kaldi-discrim score data/test data/lang exp/$name/decode exp/$name) exp/$name"
done | tee exp/RESULTS
