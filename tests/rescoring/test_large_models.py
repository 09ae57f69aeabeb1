"""make-graph, decode and rescore-lm with a model that is too large for the graph."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from conftest import KALDI_ROOT
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.formats.arpa import encode_arpa, read_arpa
from kaldi_discrim.formats.fst_file import encode_fst, load_fst
from kaldi_discrim.formats.mapped_ngrams import write_mapped
from kaldi_discrim.io.files import load
from kaldi_discrim.lm.kneser_ney import kneser_ney
from kaldi_discrim.lm.pruning import prune
from kaldi_discrim.lm.text import Text
from searching import assert_same_lattices, contents, entries, word_sequences

BESIDE = {"G.fst", "whole.lm", "whole.json"}
SMALL = "data/small"


@pytest.fixture
def large(tiny, run):
    """`pruned` is a graph of big.arpa, a trigram that lacks <UNK> and has a word that the lexicon lacks."""
    rng, words = np.random.default_rng(0), [word for word in Lang(Path("data/lang")).vocabulary if word.isalpha()]
    sentences = [rng.choice([*words, "STRAY"], 5).tolist() for _ in range(150)]
    Path("big.arpa").write_bytes(encode_arpa(kneser_ney(Text.of(sentences), 3)))
    return run("make-graph", "--lm=big.arpa", "--max-ngrams=80", "data/lang", "exp/si", "pruned")


def decode(run, name, *options, model="si", status=0):
    beams = "--beam=18", "--lattice-beam=14", "--nj=2", "--num-threads=1", "--lmwt=10"
    return run("decode", *beams, *options, "pruned", SMALL, f"exp/{model}/{name}", status=status)


def rescore(run, source, *options, langs=("pruned", "data/lang"), status=0):
    places = SMALL, f"exp/si/{source}", "exp/si/rescored"
    return run("rescore-lm", "--lattice-beam=14", "--lmwt=10", *options, *langs, *places, status=status)


def assert_same(one, other):
    ours, theirs = (entries(f"exp/{name}", "lat") for name in (one, other))
    assert sum(len(word_sequences(each, 0.083333, 8)) for each in ours.values()) > len(ours)
    assert_same_lattices(ours, theirs, acwt=0.083333, beam=8, tolerance=0.01)


def test_make_graph_says_what_it_did_and_leaves_nothing_stale(large, run):
    assert "too many for a graph (--max-ngrams 80)" in large.out
    files = contents("pruned")
    assert files["words_not_in_lexicon.txt"] == b"STRAY\n"
    assert b"<UNK>\n" in files["words_not_in_lm.txt"]
    assert files.keys() >= BESIDE
    assert not any(str(Path.cwd()).encode() in data for data in files.values())
    run("make-graph", "--lm=big.arpa", "data/lang", "exp/si", "pruned")
    assert contents("pruned").keys() == files.keys() - BESIDE
    run("make-graph", "data/lang", "exp/si", "pruned")
    assert contents("pruned") == contents("graph")


@pytest.mark.parametrize("model", ["si", "sat"])
def test_decode_rescores_unless_it_is_told_not_to(large, run, model):
    Path("pruned").rename("elsewhere")
    shutil.copytree("elsewhere", "pruned")
    assert "rescored them with the whole" in decode(run, "out", model=model).out
    whole = contents(f"exp/{model}/out")
    assert "rescored" not in decode(run, "out", "--whole-lm=false", model=model).out
    alone = contents(f"exp/{model}/out")
    assert alone["lat.1.gz"] != whole["lat.1.gz"]
    assert whole.keys() - alone.keys() == {"lm_costs.json"}


@pytest.mark.parametrize(("note", "message"), [("{", "is damaged"), ('{"version": 2}', "a later release")])
def test_a_note_of_rescoring_that_cannot_be_read_is_not_taken_for_none(large, run, note, message):
    decode(run, "out")
    Path("exp/si/out/lm_costs.json").write_text(note)
    assert message in run("rescore-lm", "pruned", "data/lang", SMALL, "exp/si/out", "again", status=1).err


@pytest.mark.parametrize("script", ["decode.sh", "decode_fmllr.sh"])
def test_the_drop_ins_decode_with_the_graph_alone(large, passes, run, script):
    run("drop-in", script, "--", "--skip-scoring", "true", "pruned", SMALL, "exp/si/out")
    assert {getattr(ran.task, "whole_lm", None) for ran in passes} == {None}


def test_the_python_decoder_rescores_too(large, run):
    model_dir, data = ModelDirectory(Path("exp/si")), DataDirectory(Path(SMALL))
    scorer, features = kd.Scorer(model_dir.model), model_dir.features(data)
    for whole in (True, False):
        decode(run, "out", f"--whole-lm={str(whole).lower()}")
        decoder = kd.Decoder("pruned", model_dir.transitions, whole_lm=whole, beam=18, lattice_beam=14)
        ours = {key: decoder(scorer.log_likelihoods(features(key))).lattice for key in data.features}
        assert_same_lattices(ours, entries("exp/si/out", "lat"), acwt=0.083333)


@pytest.mark.parametrize("name", ["HCLG.fst", "G.fst", "whole.lm"])
def test_a_whole_model_that_does_not_belong_with_the_graph_is_refused(large, run, name):
    shutil.copy("graph/HCLG.fst", f"pruned/{name}")
    assert "Run make-graph again, or give --whole-lm false" in decode(run, "out", status=1).err
    decode(run, "out", "--whole-lm=false")


def test_rescoring_later_gives_what_decode_gives_and_may_be_repeated(large, run):
    decode(run, "whole")
    decode(run, "alone", "--whole-lm=false")
    assert "%WER" in rescore(run, "alone", "--lm=big.arpa").out
    assert_same("si/rescored", "si/whole")
    assert "is up to date" in rescore(run, "alone", "--lm=big.arpa").out

    rescore(run, "whole", "--lm=pruned/G.fst", "--mode=1")
    assert_same("si/rescored", "si/alone")
    error = rescore(run, "whole", "--lm=big.arpa", "--old-lm=pruned/G.fst", status=1).err
    assert "have been rescored already" in error


def test_words_are_matched_by_name(large, run):
    names = [line.split()[0] for line in Path("data/lang/words.txt").read_text().splitlines()]
    Path("other").mkdir()
    Path("other/words.txt").write_text("".join(f"{w} {n}\n" for n, w in enumerate([names[0], *names[:0:-1]])))
    decode(run, "whole")
    decode(run, "alone", "--whole-lm=false")
    rescore(run, "alone", "--lm=big.arpa", langs=("pruned", "other"))
    assert Path("exp/si/rescored/hyp.txt").read_text() == Path("exp/si/whole/hyp.txt").read_text()


@pytest.mark.parametrize(
    ("script", "options", "message"),
    [
        ("lmrescore.sh", "--self-loop-scale 1.0", "--self-loop-scale 1.0 is not supported"),
        ("lmrescore.sh", "--mode 6", "--mode"),
        ("lmrescore.sh", "", "--mode 4 is not supported where the lexicons differ"),
        ("lmrescore_const_arpa.sh", "", "other/G.carpa"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(tiny, run, script, options, message):
    shutil.copytree("data/lang", "other")
    shutil.copy("other/L.fst", "other/L_disambig.fst")
    places = "data/lang", "other", SMALL, "exp/si/decode", "exp/si/out"
    assert message in run("drop-in", script, "--", *options.split(), *places, status=1).err
    assert not Path("exp/si/out").exists()


def test_the_drop_ins_give_kaldis_costs(large, run, kaldi):
    if not (KALDI_ROOT and (scripts := KALDI_ROOT / "egs/wsj/s5").is_dir()):
        pytest.skip("needs Kaldi's steps/ and utils/: set KALDI_ROOT")
    decode(run, "alone", "--whole-lm=false")
    run("make-graph", "--lm=big.arpa", "--max-ngrams=400", "data/lang", "exp/si", "larger")
    for lang, graph in (("old", "pruned"), ("new", "larger")):
        shutil.copy(f"{graph}/G.fst", shutil.copytree("data/lang", lang))
    kaldi(f"ln -s {scripts}/utils .; touch path.sh; gzip -k big.arpa; utils/build_const_arpa_lm.sh big.arpa.gz old new")
    flag = "--project_type=output" if "project_type" in kaldi("fstproject --help; true") else "--project_output=true"

    cases = [
        ("lmrescore_const_arpa.sh", "--cmd utils/run.pl"),
        *(("lmrescore.sh", f"--mode {n}") for n in (1, 3, 4, 5)),
    ]
    for script, options in cases:
        Path(script).write_text((scripts / "steps" / script).read_text().replace("--project_output=true", flag))
        arguments = f"{options} --skip-scoring true old new {SMALL} exp/si/alone"
        kaldi(f"bash {script} --cmd utils/run.pl {arguments} exp/si/theirs")
        run("drop-in", script, "--", *arguments.split(), "exp/si/ours")
        ours, theirs = (entries(f"exp/si/{name}", "lat") for name in ("ours", "theirs"))
        assert_same_lattices(ours, theirs, acwt=0.1, beam=5 if "5" in options else 8)


def test_another_whole_model_beside_the_same_graph_is_decoded_again(large, run):
    decode(run, "out")
    assert "is up to date" in decode(run, "out").out
    with open("pruned/whole.lm", "wb") as file:
        write_mapped(prune(load(Path("big.arpa"), read_arpa), 300), file)
    assert "is up to date" not in decode(run, "out").out


def test_the_options_of_rescore_lm_count(large, run):
    decode(run, "alone", "--whole-lm=false")
    results = set()
    # In this G, backing off from a word that has its own arc is cheaper, so the modes differ.
    grammar = load_fst(Path("pruned/G.fst"))
    Path("odd.fst").write_bytes(
        encode_fst(replace(grammar, weight=grammar.weight - 3 * np.float32(grammar.olabel == 0)))
    )
    for options in (
        "",
        "--lattice-beam=2",
        "--acwt=1",
        "--mode=1",
        "--old-lm=lm.arpa",
        "--mode=5 --lm=lm.arpa",
        "--lm=lm.arpa",
    ):
        rescore(run, "alone", "--lm=odd.fst", "--old-lm=odd.fst", *options.split())
        results.add(tuple(Path(f"exp/si/rescored/lat.{job}.gz").read_bytes() for job in (1, 2)))
    assert len(results) == 7


def test_a_later_stage_only_scores(tiny, run):
    run("rescore-lm", "--skip-scoring=true", "data/lang", "data/lang", SMALL, "exp/si/decode", "out")
    before = contents("out")
    places = "nowhere", "data/lang", SMALL, "nowhere", "out"
    assert "%WER" not in run("drop-in", "lmrescore_const_arpa.sh", "--", "--stage", "3", *places).out
    assert "%WER" in run("drop-in", "lmrescore_const_arpa.sh", "--", "--stage", "2", *places).out
    assert contents("out")["lat.1.gz"] == before["lat.1.gz"]
