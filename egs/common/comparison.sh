# Sourced by the scripts that compare methods by decoding. It takes their arguments, and has the steps that they share.
# A recipe may first set variables of its own, and list them as options in `own_options`.

lmwt=14 num_threads='' nj='' cmd='' train_opts='' decode_opts=''
options=" lmwt num-threads nj cmd train-opts decode-opts ${own_options-} "

usage() {
  echo "Usage: $0 [options] <data> <lang> <ali-dir> <denlat-dir> <test-data> <out>" >&2
  echo "Options, each with a value:$(printf ' --%s' $options)" >&2
  exit 1
}

while [[ ${1-} == --* ]]; do
  [[ $1 != *=* ]] || set -- "${1%%=*}" "${1#*=}" "${@:2}"
  name=${1#--}
  [[ $# -ge 2 && $options == *" ${name//_/-} "* ]] || usage
  printf -v "${name//-/_}" %s "$2"
  shift 2
done
[ $# = 6 ] || usage
data=$1 lang=$2 ali=$3 denlats=$4 test=$5 out=$6

# As in the thesis (5.3.4), the acoustic scale of training is the inverse of the LM weight of decoding.
acwt=$(LC_ALL=C awk -v lmwt="$lmwt" 'BEGIN { print 1 / lmwt }')
threads=(${num_threads:+--num-threads "$num_threads"})
jobs=("${threads[@]}" ${cmd:+--cmd "$cmd"})
search=("${jobs[@]}" ${nj:+--nj "$nj"})
transforms=()
[ ! -f "$ali/trans.1" ] || transforms=(--transform-dir "$ali")

# Only the comparisons go to the standard output.
step() { kaldi-discrim "$@" >&2; }

# train_from <name> <ali-dir> [options]
train_from() { step train "${jobs[@]}" "${@:3}" $train_opts "$data" "$lang" "$2" "$denlats" "$out/$1"; }

# The same at the papers' acoustic scale.
train() { train_from "$1" "$2" --acwt "$acwt" "${@:3}"; }

decode_dir() { echo "$out/$1/decode_$(basename "$test")"; }

# decode <name> [<graph-dir> [options]]. The graph is by default the ML model's.
decode() {
  step decode "${search[@]}" --lmwt "$lmwt" "${@:3}" $decode_opts "${2:-$out/ml/graph}" "$test" "$(decode_dir "$1")"
}

# The same for a model whose transitions were trained, since those are part of the graph.
decode_with_own_graph() {
  step make-graph "${jobs[@]}" "$lang" "$out/$1" "$out/$1/graph"
  decode "$1" "$out/$1/graph"
}

# compare <baseline-name> <name>...
compare() {
  local name dirs=()
  for name; do dirs+=("$(decode_dir "$name")"); done
  kaldi-discrim compare "$test" "${dirs[@]}"
}

step make-graph "${jobs[@]}" "$lang" "$ali" "$out/ml/graph"
decode ml "$out/ml/graph" --model "$ali/final.mdl"
