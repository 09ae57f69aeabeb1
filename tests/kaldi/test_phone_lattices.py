"""--word-determinize=false keeps the sequences of phones that Kaldi's decoder keeps."""

from pathlib import Path

from kaldi_scripts import prepare


def test_lattices_have_each_pronunciation_and_silence(recipe, kaldi, run):
    prepare(Path())
    run("make-graph", "data/lang", "exp/model", "graph")
    options = "--nj 1 --num-threads 1 --skip-scoring true --lattice-beam 8"
    extra = "--decode-extra-opts --word-determinize=false"
    kaldi(f"steps/decode.sh {options} {extra} graph data/test exp/model/theirs")
    run("drop-in", "decode.sh", "--", *f"{options} {extra} graph data/test exp/model/ours".split())
    run("drop-in", "decode.sh", "--", *f"{options} graph data/test exp/model/words".split())

    def best_three(name):
        listed = kaldi(
            f"gunzip -c exp/model/{name}/lat.1.gz | lattice-to-nbest --acoustic-scale=0.083333 --n=3 ark:- ark:- | "
            "nbest-to-linear ark:- ark:- | ali-to-phones exp/model/final.mdl ark:- ark,t:-"
        )
        return set(listed.splitlines())

    theirs = best_three("theirs")
    assert len(best_three("ours") & theirs) >= 0.95 * len(theirs) > len(best_three("words") & theirs)
