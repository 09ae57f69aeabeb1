"""Kaldi's own programs and scripts on what we write, and beside what we compute.

Tests that take `recipe` need the scripts, and so KALDI_ROOT. The others need only the programs.
"""

import sys
from pathlib import Path

import numpy as np
import pytest

from conftest import ROOT, STAGES
from helpers import best_path_errors, logged, model_distance, word_errors
from kaldi_discrim import model_features, write_features
from kaldi_discrim.formats.accumulators import read_accumulators, write_accumulators
from kaldi_discrim.formats.model import load_model, save_model
from kaldi_discrim.io.files import load
from kaldi_discrim.io.writer import Writer


@pytest.mark.parametrize(
    "call",
    [
        "train_mmi.sh --cancel false --tau 100 --weight-tau 3",
        "train_mmi.sh --drop-frames true --boost 0.05 --acwt 0.08",
        "train_mmi.sh --drop_frames true --cancel false",
        "train_mpe.sh --boost 0.1 --tau 200 --cancel false --cmd run.pl",
        "train_smbr.sh --one-silence-class true --acwt 0.07",
        "train_mpe.sh --config shared.conf --smooth-to-mode false",
        "train_smbr.sh --config shared.conf --smooth-to-model true --tau 100",
    ],
)
def test_drop_in_scripts_match_kaldis_with_their_options(recipe, kaldi, call):
    Path("shared.conf").write_text("export tau=$((tau / 2))\nsmooth_to_model=false\nweight_tau=500\nbeam=4\n")
    arguments = f"{call} --num-iters 2 {' '.join(recipe.train)}"
    theirs, ours = kaldi(f"steps/{arguments} theirs"), kaldi(f"{ROOT}/egs/steps/{arguments} ours")
    assert len(logged(ours)) == 2
    assert logged(ours) == pytest.approx(logged(theirs), abs=1e-4)
    kaldi("gmm-copy theirs/final.mdl theirs.mdl")
    assert model_distance("ours/final.mdl", "theirs.mdl", "ours/0.mdl") < 0.005


@pytest.mark.parametrize("name", ["mmi", "mpe", "smbr"])
def test_the_pipe_commands_with_a_preset_match_kaldis_script(recipe, kaldi, run, name):
    model, preset = "exp/tri1_ali/final.mdl", f"--preset=kaldi-{name}"
    kaldi(f"steps/train_{name}.sh --num-iters 1 {' '.join(recipe.train)} theirs")
    write_features("ark:feats", model_features("data/train", "exp/tri1_ali"))
    run("rescore", model, "ark:gunzip -c exp/tri1_denlats/lat.*.gz |", "ark:feats", "ark:lats")
    alignments = "ark:gunzip -c exp/tri1_ali/ali.*.gz |"
    run("lattice-to-post", preset, "--lang=data/lang", model, alignments, "ark:lats", "ark:post")
    run("acc-stats", model, "ark:feats", "ark:post", "num", "den")
    run("update", preset, model, "num", "den", "ours.mdl")
    assert model_distance("ours.mdl", "theirs/1.mdl", model) < 0.005


def test_without_smoothing_only_gaussians_with_next_to_no_data_differ_from_kaldis(recipe, kaldi, run):
    kaldi(f"steps/train_mpe.sh --tau 0 --num-iters 1 {' '.join(recipe.train)} theirs")
    run("train", "--preset=kaldi-mpe", "--tau=0", "--num-iters=1", *recipe.train, "ours")
    write_features("ark:feats", model_features("data/train", "exp/tri1_ali"))
    kaldi(
        "gmm-rescore-lattice ours/0.mdl 'ark:gunzip -c exp/tri1_denlats/lat.*.gz |' ark:feats ark:- | "
        "lattice-to-mpe-post --acoustic-scale=0.1 ours/0.mdl 'ark:gunzip -c exp/tri1_ali/ali.*.gz |' ark:- ark:- | "
        "gmm-acc-stats2 ours/0.mdl ark:feats ark:- num den"
    )
    has_data = sum(load(name, read_accumulators).statistics.count for name in ("num", "den")) > 1e-3
    start, ours, theirs = (load_model(name).gmms for name in ("ours/0.mdl", "ours/1.mdl", "theirs/1.mdl"))
    assert has_data.mean() > 0.8
    assert (np.abs(ours.means - theirs.means) / np.sqrt(start.variances))[has_data].max() < 0.01


def test_decode_sh_decodes_with_our_directory(recipe, kaldi, run):
    run("train", "--update-flags=mvwt", *recipe.train, "exp/ours")
    kaldi("utils/mkgraph.sh data/lang exp/ours exp/ours/graph")
    kaldi(
        "steps/decode.sh --nj 2 --beam 11 --lattice-beam 3 --skip-scoring true exp/ours/graph data/test exp/ours/decode"
    )
    line = kaldi(
        "gunzip -c exp/ours/decode/lat.*.gz | lattice-scale --inv-acoustic-scale=14 ark:- ark:- | "
        "lattice-best-path ark:- ark,t:- | utils/int2sym.pl -f 2- data/lang/words.txt | "
        "compute-wer --text ark:data/test/text ark:-"
    ).splitlines()[0]
    assert word_errors(line)[0] < 170
    assert run("score", "--lmwt=14", "data/test", "data/lang", "exp/ours/decode", "exp/ours").out.strip() == line


@pytest.mark.parametrize("binary", [True, False])
def test_kaldi_reads_our_models_and_accumulators(demo, kaldi, tmp_path, binary):
    model = load_model("exp/tri1_ali/final.mdl")
    save_model(tmp_path / "ours.mdl", model, binary=binary)
    kaldi(f"gmm-copy {tmp_path}/ours.mdl {tmp_path}/copy.mdl")
    assert np.array_equal(load_model(tmp_path / "copy.mdl").gmms.means, model.gmms.means)

    write_accumulators(writer := Writer(binary), load(STAGES / "num.acc", read_accumulators))
    (tmp_path / "ours.acc").write_bytes(writer.getvalue())
    kaldi(f"gmm-sum-accs {tmp_path}/twice.acc {tmp_path}/ours.acc {STAGES}/num.acc")
    once, twice = (load(path, read_accumulators).statistics for path in (STAGES / "num.acc", tmp_path / "twice.acc"))
    assert np.allclose(twice.gaussians, 2 * once.gaussians)


@pytest.mark.parametrize("command", ["select --num-rounds=1 --mix-up=500", "hlda --ml-iters=1"])
def test_kaldi_decodes_a_selected_model_and_a_global_transform(recipe, kaldi, run, command):
    run(*command.split(), *recipe.train, "exp/ours")
    kaldi("utils/mkgraph.sh data/lang exp/ours exp/ours/graph")
    kaldi(
        "steps/decode.sh --nj 1 --beam 11 --lattice-beam 3 --skip-scoring true exp/ours/graph data/test exp/ours/decode"
    )
    theirs = best_path_errors("ark:exp/ours/decode/lat.1.gz")
    assert word_errors(run("score", "--lmwt=14", "data/test", "data/lang", "exp/ours/decode", "exp/ours").out) == [
        theirs
    ]
    assert theirs < 230


@pytest.mark.parametrize("command", ["full-covariance", "hlda --num-transforms=3 --ml-iters=0"])
def test_kaldi_decodes_our_own_kinds_through_a_pipe(recipe, kaldi, run, command):
    run(*command.split(), *recipe.train[:3], "exp/ours")
    write_features("ark:feats", model_features("data/test", "exp/ours"))
    kaldi("utils/mkgraph.sh data/lang exp/tri1_ali graph && mkdir decode")
    kaldi(
        f"{sys.executable} -m kaldi_discrim loglikes exp/ours/final.mdl ark:feats ark:- | latgen-faster-mapped "
        "--acoustic-scale=0.083 --beam=11 --lattice-beam=3 "
        "exp/ours/final.mdl graph/HCLG.fst ark:- 'ark:| gzip >decode/lat.1.gz'"
    )
    theirs = best_path_errors("ark:decode/lat.1.gz")
    assert word_errors(run("score", "--lmwt=14", "data/test", "data/lang", "decode", "exp/ours").out) == [theirs]
    assert theirs < 208
