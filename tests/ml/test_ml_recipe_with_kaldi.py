"""Our scripts and Kaldi's take each other's results, through the GMM stages of a stock recipe."""

import os
import re
from pathlib import Path

import pytest

from conftest import ROOT
from searching import entries, speakers_subset

OURS = ROOT / "egs/steps"
DATA, SIZES = "data/part data/lang", "120 300"
SHORT = "--num-iters 5 --max-iter-inc 2"
MONO = "--nj 1 --boost-silence 1.25 --totgauss 200 --num-iters 9 --max-iter-inc 5"

slow = pytest.mark.skipif(not os.environ.get("KALDI_DISCRIM_SLOW_TESTS"), reason="slow: set KALDI_DISCRIM_SLOW_TESTS=1")


@pytest.fixture
def part(recipe):
    Path("exp/tri1_ali").rename("exp/start")
    speakers_subset("data/train", "data/part", 3)
    speakers_subset("data/part", "data/one", 1)


@pytest.mark.parametrize(
    ("first", "second"), [(OURS, "steps"), pytest.param("steps", OURS, marks=slow)], ids=["ours first", "Kaldi first"]
)
def test_the_stages_take_turns(part, kaldi, first, second):
    def align(script, name):
        """Each side aligns what the other trained, with the graphs that it stored."""
        kaldi(f"{script} --nj 1 --use-graphs true {DATA} exp/{name} exp/{name}_ali")
        assert len(entries(f"exp/{name}_ali", "ali")) == 60

    kaldi(f"{first}/train_mono.sh --cmd run.pl {MONO} {DATA} exp/mono")
    align(f"{second}/align_si.sh", "mono")
    kaldi(f"{second}/train_deltas.sh {SHORT} --realign-iters 3 {SIZES} {DATA} exp/mono exp/tri1")
    align(f"{first}/align_si.sh", "tri1")
    splicing = "--splice-opts '--left-context=2 --right-context=2' --dim 20"
    kaldi(f"{first}/train_lda_mllt.sh {SHORT} {splicing} {SIZES} {DATA} exp/tri1 exp/tri2")
    align(f"{second}/align_si.sh", "tri2")
    kaldi(f"{second}/train_sat.sh {SHORT} --realign-iters 3 {SIZES} {DATA} exp/tri2 exp/tri3")
    align(f"{first}/align_fmllr.sh", "tri3")


@slow
def test_kaldis_other_scripts_take_our_results(part, kaldi):
    kaldi(f"{OURS}/train_lda_mllt.sh {SHORT} --dim 20 {SIZES} {DATA} exp/start exp/tri2")
    kaldi(f"{OURS}/train_sat.sh {SHORT} --nj 1 --realign-iters 3 {SIZES} {DATA} exp/tri2 exp/tri3")
    kaldi(f"{OURS}/align_fmllr_lats.sh --nj 1 {DATA} exp/tri3 exp/tri3_lats")
    kaldi(f"steps/align_si.sh --nj 2 {DATA} exp/tri2 exp/tri2_ali")
    kaldi(f"steps/align_fmllr.sh --nj 1 --use-graphs true {DATA} exp/tri3 exp/tri3_ali")
    assert len(entries("exp/tri2_ali", "ali")) == len(entries("exp/tri3_ali", "ali")) == 60
    for script, name in (("decode.sh", "tri2"), ("decode_fmllr.sh", "tri3")):
        kaldi(f"utils/mkgraph.sh data/lang exp/{name} exp/{name}/graph")
        kaldi(f"steps/{script} --nj 1 --skip-scoring true exp/{name}/graph data/one exp/{name}/decode")
        best = f"lattice-best-path --acoustic-scale=0.08 'ark:gunzip -c exp/{name}/decode/lat.1.gz |' ark,t:-"
        scores = kaldi(f"{best} | utils/int2sym.pl -f 2- data/lang/words.txt | compute-wer ark:data/one/text ark:-")
        assert float(re.findall(r"%WER (\S+)", scores)[0]) < 15

    for name in ("tri3", "tri3_lats"):
        kaldi(f"steps/get_prons.sh {DATA} exp/{name}")
        assert len(Path(f"exp/{name}/pron_counts_nowb.txt").read_text().splitlines()) > 10
    assert kaldi("steps/info/gmm_dir_info.pl exp/tri3").startswith("exp/tri3: nj=1")
