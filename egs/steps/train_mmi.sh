#!/usr/bin/env bash
# Takes the place of Kaldi's steps/train_mmi.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim train` works too.
#
# Usage: train_mmi.sh [options] <data> <lang> <ali> <denlats> <exp>

echo "$0 $*"
[ -f ./path.sh ] && . ./path.sh
exec kaldi-discrim train --preset kaldi-mmi "$@"
