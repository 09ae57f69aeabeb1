"""Lattices that were never determinized, which are cut in pieces of phones."""

from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from kaldi_discrim.lattice import phone_alignment
from kaldi_discrim.lattice.forward_backward import ForwardBackward
from kaldi_discrim.lattice.lattice import FINAL
from toy import Toy, make_lattice

TRAIN = ["data/train_10", "data/lang", "exp/tri1_ali", "exp/state_level_lats"]


def test_all_paths_are_kept_in_linear_space(tmp_path):
    transitions = Toy(tmp_path, 0).transitions
    loops = np.flatnonzero(transitions.is_self_loop & (transitions.phone == 1))[:2].tolist()
    arcs = [(i, i + 1, 0, 0, [loop]) for i in range(500) for loop in loops] + [(500, FINAL, 0, 0, [])]
    aligned = phone_alignment.align_phones(transitions, {"lattice": make_lattice(arcs)})
    (graph,), phones = aligned.graphs, aligned.segments.phones
    assert len(graph) < 2 * len(arcs)
    assert ForwardBackward(graph, np.zeros(len(graph))).log_total == pytest.approx(500 * np.log(2))
    whole = phones.take(np.flatnonzero(phones.label))
    assert (whole.label.tolist(), whole.start.tolist(), whole.end.tolist()) == ([1], [0], [500])


@pytest.mark.parametrize(
    "options",
    [
        "--criterion mmi --boost 0.1",
        "--criterion smbr",
        "--criterion mpe --phone-penalty 0.5",
        "--criterion mwe",
        "--criterion cml",
        "--criterion exact-mpe --min-posterior 0 --position-margin 100",
        "--criterion exact-mwe --min-posterior 0 --position-margin 100",
    ],
)
def test_pieces_give_the_same_model_as_whole_phones(cases, run, monkeypatch, options):
    def means(name):
        run("train", "--num-iters", 1, "--max-skipped", 1, *options.split(), *TRAIN[:3], cases.train[3], name)
        return kd.load_model(f"{name}/final.mdl").gmms.means

    whole = means("whole")
    monkeypatch.setattr(phone_alignment, "_WHOLE_GROWTH", 0)
    monkeypatch.setattr(phone_alignment, "_WHOLE_FLOOR", 0)
    # The exact criteria average their alignments at each node, so they depend a little on where the nodes are.
    np.testing.assert_allclose(means("pieces"), whole, atol=0.02 if "exact" in options else 1e-3)


@pytest.mark.parametrize("options", ["--preset kaldi-mmi", "", "--criterion mpe", "--criterion exact-mwe"])
def test_every_lattice_is_used(cases, run, options):
    run("train", "--num-iters", 1, "--max-skipped", 0, *options.split(), *TRAIN, "out")


def test_what_needs_whole_phones_says_so(cases, run):
    printed = run("train", "--criterion", "mpe", "--context-dependent", "true", *TRAIN, "out", status=1)
    assert "lattice-determinize-pruned" in printed.err


FEATURES = (
    "ark:apply-cmvn --utt2spk=ark:data/train_10/utt2spk scp:data/train_10/cmvn.scp scp:data/train_10/feats.scp ark:- "
    "| add-deltas ark:- ark:- |"
)
RESCORE = f"gmm-rescore-lattice exp/tri1_ali/final.mdl 'ark:gunzip -c {TRAIN[3]}/lat.1.gz |' '{FEATURES}' ark:-"


def test_mmi_gives_kaldis_model(cases, run, kaldi):
    model = "exp/tri1_ali/final.mdl"
    kaldi(
        f"{RESCORE} | lattice-to-post --acoustic-scale=0.1 ark:- ark:- | sum-post --merge=true --scale1=-1 ark:- "
        "'ark:gunzip -c exp/tri1_ali/ali.*.gz | ali-to-post ark:- ark:- |' ark:- "
        f"| gmm-acc-stats2 {model} '{FEATURES}' ark:- num den && gmm-est-gaussians-ebw --tau=400 {model} num den - "
        "| gmm-est-weights-ebw --weight-tau=10 - num den kaldi.mdl"
    )
    run("train", "--preset", "kaldi-mmi", "--num-iters", 1, *TRAIN, "out")
    ours, theirs = (kd.load_model(path).gmms for path in ("out/final.mdl", "kaldi.mdl"))
    np.testing.assert_allclose(ours.means, theirs.means, atol=1e-3)
    np.testing.assert_allclose(ours.weights, theirs.weights, atol=1e-4)


def test_score_counts_kaldis_errors(cases, run, kaldi):
    kaldi(f"{RESCORE} | lattice-best-path --lm-scale=14 ark:- ark,t:- > best")
    names = {number: word for word, number in map(str.split, Path("data/lang/words.txt").read_text().splitlines())}
    best = map(str.split, Path("best").read_text().splitlines())
    Path("hyp").write_text("".join(" ".join([key, *map(names.get, words)]) + "\n" for key, *words in best))
    printed = kaldi("compute-wer --text ark:data/train_10/text ark:hyp")
    counts = printed[printed.index("[") : printed.index(",")]
    assert counts in run("score", "--lmwt", 14, *TRAIN[:2], TRAIN[3], TRAIN[2]).out
