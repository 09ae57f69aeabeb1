#!/usr/bin/env bash
# From the corpora data/local/{train,test}, a lexicon and a language model to discriminatively trained triphones, decoded.
set -euo pipefail
[ $# = 4 ] || { echo "Usage: $0 <lexicon> <arpa> <leaves> <gaussians>" >&2; exit 1; }

# Maximum likelihood.
kaldi-discrim prepare-lang "$1" data/lang
for part in train test; do
  kaldi-discrim make-features data/local/$part data/$part
done
kaldi-discrim train-ml data/train data/lang exp/mono
kaldi-discrim train-ml --num-leaves "$3" --totgauss "$4" data/train data/lang exp/mono exp/tri1

# The default recipe makes its own alignments and lattices.
kaldi-discrim train data/train data/lang exp/tri1 exp/tri1_default

# A line of Kaldi's own recipes, with local/ for steps/, on the same ones.
kaldi-discrim copy-steps local
local/train_mmi.sh --boost 0.1 data/train data/lang exp/tri1_default/{ali,denlats} exp/tri1_bmmi

# The tree is unchanged, so one graph serves every model.
kaldi-discrim make-graph --lm "$2" data/lang exp/tri1 exp/tri1/graph
for name in tri1 tri1_bmmi tri1_default; do
  errors=$(kaldi-discrim decode exp/tri1/graph data/test exp/$name/decode | grep '^%WER')
  echo "$errors exp/$name"
done | tee exp/RESULTS
