"""Our graphs, alignments and lattices beside those of Kaldi's programs, and as their input."""

import re
from pathlib import Path

import numpy as np
import pytest
from test_other_systems import biphones, monophones_with_pitch, prepare_lang

import kaldi_discrim as kd
from conftest import ROOT, enter
from helpers import logged, model_distance, word_errors
from kaldi_discrim.io.text import read_mapping, read_symbols
from searching import assert_same_lattices, entries, share_of_same_pdfs, subset, write_mapping

WIDE = "--beam=40", "--lattice-beam=5", "--max-active=1000000"
MODEL = "exp/tri1_ali"


def kaldis_graph(kaldi, lang, model, out):
    """From its programs alone. The graph is not minimized, which changes no cost."""
    info = dict(line.split() for line in kaldi(f"tree-info {model}/tree").splitlines())
    context = f"--context-size={info['context-width']} --central-position={info['central-position']}"
    kaldi(
        f"""set -e; mkdir {out}; cp {lang}/words.txt {out}
        fsttablecompose {lang}/L_disambig.fst {lang}/G.fst | fstdeterminizestar --use-log=true |
          fstcomposecontext {context} --read-disambig-syms={lang}/phones/disambig.int {out}/ilabels |
          fstarcsort >{out}/CLG.fst
        make-h-transducer --disambig-syms-out={out}/tids {out}/ilabels {model}/tree {model}/final.mdl >{out}/H.fst
        fsttablecompose {out}/H.fst {out}/CLG.fst | fstdeterminizestar --use-log=true | fstrmsymbols {out}/tids |
          fstrmepslocal | add-self-loops --self-loop-scale=0.1 --reorder=true {model}/final.mdl >{out}/HCLG.fst"""
    )


def kaldis_inputs(data, lang, model, out):
    """Rspecifiers of the features and of the transcripts."""
    words, oov = read_symbols(Path(lang, "words.txt")), int(Path(lang, "oov.int").read_text())
    text = read_mapping(Path(data, "text"))
    write_mapping(out / "text", {k: " ".join(str(words.get(w, oov)) for w in v.split()) for k, v in text.items()})
    kd.write_features(f"ark:{out}/feats", kd.model_features(data, model))
    return f"ark:{out}/feats", f"ark:{out}/text"


def compare_decoding(kaldi, run, data, lang, model, out):
    """Each decoder on each graph."""
    features, _ = kaldis_inputs(data, lang, model, out)
    kaldis_graph(kaldi, lang, model, out / "theirs")
    run("make-graph", lang, model, out / "ours")
    found = {}
    for graph in (out / "theirs", out / "ours"):
        latgen = f"gmm-latgen-faster {' '.join(WIDE)} --acoustic-scale=0.1 {model}/final.mdl"
        kaldi(f"{latgen} {graph}/HCLG.fst {features} ark:{graph}/lat")
        found["kaldi", graph.name] = dict(kd.read_lattices(f"ark:{graph}/lat"))
        run(
            "decode", *WIDE, "--acwt=0.1", f"--model={model}/final.mdl", "--skip-scoring", graph, data, graph / "decode"
        )
        found["we", graph.name] = entries(graph / "decode", "lat")
    for name in ("theirs", "ours"):
        assert_same_lattices(found["we", name], found["kaldi", name], tolerance=0.01)
    assert_same_lattices(found["kaldi", "ours"], found["kaldi", "theirs"], tolerance=0.05)


def compare_alignment(kaldi, run, data, lang, model, out, *options, boosted=None):
    features, text = kaldis_inputs(data, lang, model, out)
    kaldi(
        f"compile-train-graphs --read-disambig-syms={lang}/phones/disambig.int {model}/tree {model}/final.mdl "
        f"{lang}/L.fst {text} ark:- | gmm-align-compiled --transition-scale=1 --acoustic-scale=0.1 --beam=200 "
        f"--self-loop-scale=0.1 {boosted or f'{model}/final.mdl'} ark:- {features} 'ark:|gzip >{out}/ali.1.gz'"
    )
    run("align", "--beam=200", "--retry-beam=0", "--ctm", *options, data, lang, model, out / "ali")
    assert entries(out / "ali", "ali").keys() == entries(out, "ali").keys()
    assert share_of_same_pdfs(out / "ali", out, f"{model}/final.mdl") > 0.998


@pytest.mark.parametrize("name", ["demo", "an4"])
def test_wide_beams_give_kaldis_words_and_costs(kaldi, run, tmp_path, monkeypatch, name):
    enter(name, monkeypatch)
    subset("data/test", tmp_path / "data", 16)
    compare_decoding(kaldi, run, tmp_path / "data", "data/lang", MODEL, tmp_path)
    compare_alignment(kaldi, run, tmp_path / "data", "data/lang", MODEL, tmp_path)


def test_boosted_silence(demo, kaldi, run, tmp_path):
    subset("data/train", tmp_path / "data", 20)
    kaldi(f"gmm-boost-silence --boost=20 $(cat data/lang/phones/optional_silence.csl) {MODEL}/final.mdl {tmp_path}/m")
    data = tmp_path / "data"
    compare_alignment(kaldi, run, data, "data/lang", MODEL, tmp_path, "--boost-silence=20", boosted=tmp_path / "m")


def test_a_phone_model_of_unknown_words(cases, kaldi, run, tmp_path):
    keys = subset("data/train", "data/small", 40)
    text = read_mapping(Path("data/small/text"))
    write_mapping("data/small/text", text | {key: re.sub(r"^\S+", "STRANGER", text[key]) for key in keys[::2]})
    compare_alignment(kaldi, run, "data/small", "data/lang_unk", MODEL, tmp_path)
    assert (tmp_path / "ali/words.ctm").read_text().count("STRANGER") == len(keys[::2])


def quinphones(kaldi):
    """With no word positions, which would make the graphs of a context this wide slow to build."""
    prepare_lang(kaldi, "--position-dependent-phones false --sil-prob 0.2 --num-sil-states 3")
    kaldi("steps/train_mono.sh --nj 1 --num-iters 3 --totgauss 100 data/small lang exp/mono")
    context = "--context-opts '--context-width=5 --central-position=2'"
    kaldi(f"steps/train_deltas.sh --num-iters 2 {context} 130 200 data/small lang exp/mono exp/model")


@pytest.mark.parametrize("build", [monophones_with_pitch, biphones, quinphones])
def test_other_trees_and_topologies(recipe, kaldi, run, tmp_path, build):
    subset("data/train", "data/small", 8)
    build(kaldi)
    subset("data/small", "data/few", 16)
    words = read_symbols(Path("lang/words.txt"))
    used = sorted({words[word] for line in read_mapping(Path("data/few/text")).values() for word in line.split()})[:8]
    Path("G.txt").write_text("".join(f"0 0 {word} {word} 2\n" for word in used) + "0 1\n")
    kaldi("fstcompile G.txt lang/G.fst")
    compare_decoding(kaldi, run, "data/few", "lang", "exp/model", tmp_path)
    compare_alignment(kaldi, run, "data/small", "lang", "exp/model", tmp_path)


def test_ctm_has_kaldis_times(demo, kaldi, run, tmp_path):
    subset("data/train", tmp_path / "data", 10)
    run("align", "--ctm", "--nj=1", tmp_path / "data", "data/lang", MODEL, tmp_path / "ali")
    _, text = kaldis_inputs(tmp_path / "data", "data/lang", MODEL, tmp_path)
    model, ali = f"{MODEL}/final.mdl", f"'ark:gunzip -c {tmp_path}/ali/ali.1.gz|'"
    commands = {
        "phones": f"ali-to-phones --ctm-output {model} {ali} -",
        "words": f"linear-to-nbest {ali} {text} '' '' ark:- | "
        f"lattice-align-words data/lang/phones/word_boundary.int {model} ark:- ark:- | nbest-to-ctm ark:- -",
    }
    for kind, command in commands.items():
        numbers = read_symbols(Path(f"data/lang/{kind}.txt"))
        ours = np.loadtxt(tmp_path / f"ali/{kind}.ctm", str)
        theirs = np.loadtxt(kaldi(command).splitlines(), str)
        assert [(row[0], numbers[row[4]]) for row in ours] == [(row[0], int(row[4])) for row in theirs]
        assert ours[:, 1:4].astype(float) == pytest.approx(theirs[:, 1:4].astype(float), abs=1e-3)


def test_kaldis_lattice_programs_take_ours(demo, kaldi, run, tmp_path):
    data, out, model = tmp_path / "data", tmp_path / "decode", f"{MODEL}/final.mdl"
    keys = subset("data/test", data, 8)
    run("make-graph", "data/lang", MODEL, tmp_path / "graph")
    (errors,) = word_errors(run("decode", "--nj=1", "--lmwt=14", "--model", model, tmp_path / "graph", data, out).out)
    features, text = kaldis_inputs(data, "data/lang", MODEL, tmp_path)
    lattices, ours = f"'ark:gunzip -c {out}/lat.1.gz|'", entries(out, "lat")

    def through(command):
        kaldi(f"{command} ark:{tmp_path}/result")
        return dict(kd.read_lattices(f"ark:{tmp_path}/result"))

    def errors_of(command):
        return word_errors(kaldi(f"{command} ark,t:- | compute-wer --mode=strict {text} ark:-"))[0]

    assert errors_of(f"lattice-best-path --lm-scale=14 {lattices}") == errors
    assert errors_of(f"lattice-oracle {lattices} {text}") < errors
    assert_same_lattices(through(f"gmm-rescore-lattice {model} {lattices} {features}"), ours)
    assert_same_lattices(through(f"lattice-align-words data/lang/phones/word_boundary.int {model} {lattices}"), ours)
    kaldi(f"fstprint data/lang/G.fst | awk 'NF > 2 {{$3 = $4}} 1' | fstcompile >{tmp_path}/G.fst")
    rescore = f"lattice-lmrescore --lm-scale=-1 {lattices} {tmp_path}/G.fst ark:- | lattice-lmrescore ark:-"
    assert_same_lattices(through(f"{rescore} {tmp_path}/G.fst"), ours)
    assert list(ours) == keys


def test_the_drop_ins_within_kaldis_recipe(recipe, kaldi, run):
    subset("data/train", "data/small", 10)
    subset("data/test", "data/few", 14)
    Path("local").mkdir()
    Path("local/score.sh").symlink_to("../steps/scoring/score_kaldi_wer.sh")
    Path("conf").write_text("beam=11.0 # narrower\nfirst_beam=8.0\nlattice_beam=4.0\n")
    ours, inputs = ROOT / "egs/steps", "data/small data/lang ali denlats"
    scales = "--scale-opts '--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1'"
    kaldi(f"{ours}/align_si.sh --nj 3 --boost-silence 1.25 --careful true {scales} data/small data/lang {MODEL} ali")
    kaldi(f"{ours}/make_denlats.sh --nj 3 --sub-split 2 --config conf data/small data/lang ali denlats")
    theirs = kaldi(f"steps/train_mmi.sh --num-iters 1 {inputs} mmi")
    printed = run("train", "--preset=kaldi-mmi", "--num-iters=1", *inputs.split(), "our_mmi").out
    assert logged(printed)[0] == pytest.approx(logged(theirs)[0], abs=1e-3)
    assert model_distance("our_mmi/final.mdl", "mmi/final.mdl", "ali/final.mdl") < 0.005

    kaldi(f"{ours}/mkgraph.sh --mono --self-loop-scale 0.1 data/lang mmi mmi/graph")
    scoring = "--scoring-opts '--min-lmwt 14 --max-lmwt 14 --word-ins-penalty 0.0'"
    kaldi(f"{ours}/decode.sh --nj 2 --cmd run.pl --config conf --iter 1 {scoring} mmi/graph data/few mmi/decode")
    printed = run("decode", "--stage=1", "--lmwt=14", "mmi/graph", "data/few", "mmi/decode").out
    assert word_errors(printed) == word_errors(Path("mmi/decode/scoring_kaldi/best_wer").read_text())
