#!/usr/bin/env bash
# Takes the place of Kaldi's steps/train_smbr.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim train` works too.
#
# Usage: train_smbr.sh [options] <data> <lang> <ali> <denlats> <exp>

echo "$0 $*"
[ -f ./path.sh ] && . ./path.sh
exec kaldi-discrim train --preset kaldi-smbr "$@"
