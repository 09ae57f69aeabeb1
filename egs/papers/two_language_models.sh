#!/usr/bin/env bash
# MPE from the summed statistics of unigram and bigram lattices (Povey 2004, 8.17.5), beside the unigram ones alone.
# <denlat-dir> has the unigram lattices. --lm is the bigram, as a G.fst or an ARPA file; by default <lang>/G.fst.
set -euo pipefail
own_options=lm lm=''
. "$(dirname "$0")/../common/comparison.sh"

step make-denlats "${search[@]}" "${transforms[@]}" --lm "${lm:-$lang/G.fst}" "$data" "$lang" "$ali" "$out/bigram_lats"
train unigram_mpe "$ali" --preset classic-mpe
train summed_mpe "$ali" --preset classic-mpe --extra-lats "$out/bigram_lats" --combine-lats sum
decode unigram_mpe
decode summed_mpe

compare unigram_mpe summed_mpe
echo
compare ml unigram_mpe summed_mpe
