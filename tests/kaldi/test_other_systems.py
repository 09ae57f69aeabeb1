"""Kinds of system that the stored experiments lack. Kaldi builds each from the demo, so these need KALDI_ROOT."""

import re
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from helpers import logged, model_distance

INPUTS = "data/small lang exp/ali exp/denlats"
TWO_STATES = """<Topology> <TopologyEntry> <ForPhones> {} </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 0.6 <Transition> 1 0.3 <Transition> 2 0.1 </State>
<State> 1 <PdfClass> 1 <Transition> 1 0.7 <Transition> 2 0.3 </State>
<State> 2 </State> </TopologyEntry> </Topology>
"""


def prepare_lang(kaldi, options):
    entries = (line.split()[1:] for line in Path("data/lang/phones/align_lexicon.txt").read_text().splitlines()[2:])
    lexicon = [[word, *(re.sub("_.$", "", phone) for phone in phones)] for word, *phones in entries]
    files = {
        "lexicon": ["<UNK> SPN", *map(" ".join, lexicon)],
        "nonsilence_phones": sorted({phone for _, *phones in lexicon for phone in phones}),
        "silence_phones": ["SIL", "SPN"],
        "optional_silence": ["SIL"],
    }
    Path("dict").mkdir()
    for name, lines in files.items():
        Path(f"dict/{name}.txt").write_text("".join(f"{line}\n" for line in lines))
    kaldi(f"utils/prepare_lang.sh {options} dict '<UNK>' lang_tmp lang")


def monophones_with_pitch(kaldi):
    """Position-independent too, and with a topology that can leave from its first state. Pitch is not normalised."""
    prepare_lang(kaldi, "--position-dependent-phones false")
    phones = ":".join(Path(f"lang/phones/{name}.csl").read_text().strip() for name in ("silence", "nonsilence"))
    Path("lang/topo").write_text(TWO_STATES.format(phones.replace(":", " ")))
    rng, plain = np.random.default_rng(0), dict(kd.read_features("scp:data/small/feats.scp"))
    pitched = {key: np.hstack((x, rng.normal(1, 0.2, (len(x), 3)).astype(np.float32))) for key, x in plain.items()}
    kd.write_features("ark,scp:pitch.ark,data/small/feats.scp", pitched)
    kaldi("steps/compute_cmvn_stats.sh data/small")
    cmvn = "--cmvn-opts '--norm-vars=true --skip-dims=13:14:15'"
    kaldi(f"steps/train_mono.sh --nj 1 --num-iters 5 --totgauss 100 {cmvn} data/small lang exp/model")


def biphones(kaldi):
    kaldi("ln -s data/lang lang")
    context = "--context-opts '--context-width=2 --central-position=1'"
    kaldi(f"steps/train_deltas.sh --num-iters 3 {context} 130 200 data/small lang exp/tri1_ali exp/model")


@pytest.mark.parametrize("build", [monophones_with_pitch, biphones])
def test_we_train_as_kaldi_does(recipe, kaldi, run, build):
    kaldi("utils/subset_data_dir.sh --per-spk data/train 3 data/small")
    build(kaldi)
    kaldi("steps/align_si.sh --nj 1 data/small lang exp/model exp/ali")
    kaldi("steps/make_denlats.sh --nj 1 --lattice-beam 5 data/small lang exp/model exp/denlats")
    theirs = kaldi(f"steps/train_smbr.sh --num-iters 1 {INPUTS} theirs")
    ours = run("train", "--preset=kaldi-smbr", "--num-iters=1", *INPUTS.split(), "ours").out
    assert logged(ours)[0] == pytest.approx(logged(theirs)[0], abs=1e-4)
    assert model_distance("ours/final.mdl", "theirs/final.mdl", "ours/0.mdl") < 0.005

    objectives = logged(run("train", "--num-iters=2", *INPUTS.split(), "default").out)[:, 0]
    assert objectives[1] > objectives[0]

    # This checks our reading of the tree against every frame of the alignments.
    options = "--score-space=matched-context", "--tying=tree", "--min-count=10", "--num-iters=2", "--held-out=0"
    assert "Keeping the weights after 2" in run("train-structured", *options, *INPUTS.split(), "structured").out
