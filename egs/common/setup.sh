# Sourced by a recipe. Makes the working directory one that Kaldi's scripts can run in.

: "${KALDI_ROOT:?set KALDI_ROOT to a Kaldi build}"
egs=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
for name in steps utils; do
  [ -e $name ] || ln -s "$KALDI_ROOT/egs/wsj/s5/$name" .
done
if [ ! -f path.sh ]; then
  folders=$(printf '%s:' "$PWD/utils" "$KALDI_ROOT/tools/openfst/bin" "$KALDI_ROOT"/src/*bin)
  printf 'export LC_ALL=C PATH=%q$PATH\n' "$folders" >path.sh
fi
. ./path.sh
