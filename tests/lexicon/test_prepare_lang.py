"""prepare-lang, against utils/prepare_lang.sh and the lang directory that it made for the demo."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from conftest import KALDI_ROOT
from kaldi_discrim.cli import main
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.formats.fst import LexiconFst
from kaldi_discrim.formats.fst_file import load_fst
from kaldi_discrim.recipe.demo import CORPUS

ENTRIES = ["<UNK> SPN", "!SIL SIL", "é EY1", "a AH0", "a EY1", "at AH1 T", "ate EY1 T", "8 EY1 T", "ata AH1 T AH0"]
DICT = {
    "silence_phones.txt": "SIL\nSPN NSN\n",
    "nonsilence_phones.txt": "T\nAH0 AH1\nEY1\n",
    "optional_silence.txt": "SIL\n",
    "extra_questions.txt": "SIL SPN\nAH1 EY1\n",
    "lexicon.txt": "".join(f"{entry}\n" for entry in ENTRIES),
}


def with_numbers(numbers):
    return "".join(entry.replace(" ", f" {numbers.format(n)} ", 1) + "\n" for n, entry in enumerate(ENTRIES, 1))


PROBABILITIES = {"lexiconp.txt": with_numbers("0.{}")}
SILENCES = PROBABILITIES | {
    "lexiconp_silprob.txt": with_numbers("0.{0} 0.1{0} 1.{0} 0.9{0}"),
    "silprob.txt": "<s> 0.7\n</s>_s 1.2\n</s>_n 0.8\noverall 0.2\n",
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def utils(kaldi):
    if not KALDI_ROOT or not (KALDI_ROOT / "egs/wsj/s5/utils").exists():
        pytest.skip("needs Kaldi's utils/: set KALDI_ROOT")
    Path("utils").symlink_to(KALDI_ROOT / "egs/wsj/s5/utils")
    Path("path.sh").touch()
    return lambda command: subprocess.run(f"utils/{command}", shell=True, check=True)


def write_dict(changes):
    Path("dict").mkdir()
    for name, text in (DICT | changes).items():
        Path("dict", name).write_text(text)


def prepare(arguments):
    return main(["prepare-lang", *arguments.split()])


def assert_same_files(ours, theirs):
    for path in filter(Path.is_file, theirs.rglob("*")):
        name = path.relative_to(theirs)
        if path.suffix != ".fst":
            assert (ours / name).read_text() == path.read_text(), name
        elif path.stem != "G":
            for found, expected in zip(*map(arcs_and_finals, (ours / name, path)), strict=True):
                np.testing.assert_allclose(found, expected, atol=1e-6, err_msg=str(name))


def arcs_and_finals(path):
    fst = load_fst(path)
    arcs = np.array([fst.weight, fst.target, fst.ilabel, fst.olabel, fst.source])
    return arcs[:, np.lexsort(arcs)], fst.final


def test_the_demo_lexicon_gives_the_demo_lang_directory():
    assert prepare(f"--oov <UNK> {CORPUS / 'lexicon.txt'} lang") == 0
    assert_same_files(Path("lang"), CORPUS / "data/lang")


@pytest.mark.parametrize(
    ("files", "options"),
    [
        (SILENCES, "--extra-word-disambig-syms dict/symbols"),
        (PROBABILITIES, "--sil-prob 0.2 --share-silence-phones true --num-sil-states 4 --num-nonsil-states 2"),
        (PROBABILITIES, "--position-dependent-phones false --sil-prob 0 --num-sil-states 1"),
        ({}, "--position-dependent-phones false --phone-symbol-table dict/table --num-extra-phone-disambig-syms 3"),
    ],
)
def test_a_dict_directory_gives_what_kaldi_does(utils, files, options):
    table = "<eps> 0\nSIL 1\nNSN 2\nSPN 3\nAH0 4\nAH1 5\nEY1 6\nT 7\n#0 8\n#1 9\n"
    write_dict(files | {"symbols": "#a\n#b\n", "table": table})
    assert prepare(f"{options} dict ours") == 0
    utils(f"prepare_lang.sh {options} dict '<UNK>' tmp theirs")
    assert_same_files(Path("ours"), Path("theirs"))
    assert {path.name for path in Path("ours/phones").iterdir()} == {
        path.name for path in Path("theirs/phones").iterdir()
    }


def test_kaldi_accepts_a_tone_language(utils):
    Path("lexicon").write_text("妈\t0.9\t0.3\t1.1\t0.9\tm a˥\n麻\tm a˧˥\n吗\tm a˥\n啊\ta_B\n#1\tsil a˥\n")
    assert prepare("lexicon lang") == 0
    utils("validate_lang.pl lang")


def test_a_path_costs_what_the_numbers_say():
    Path("lexicon").write_text("a\t0.5\t0.2\t1.5\t0.8\tA\nb\tB\n")
    assert prepare("--position-dependent-phones false --sil-prob 0.4 lexicon lang") == 0
    lang = Lang(Path("lang"))
    phones = [lang.phones.names.index(name) for name in ("SIL", "A", "B", "SIL")]
    cost = LexiconFst(Path("lang/L.fst")).cost(lang.word_ids("a b"), phones)
    assert cost == pytest.approx(-np.log(0.4 * 1.5 * 0.5 * (1 - 0.2) * 0.4), abs=1e-5)


def test_a_trained_model_takes_another_lexicon(capsys):
    model, table = CORPUS / "exp/tri1_ali", f"--phone-symbol-table {CORPUS / 'data/lang/phones.txt'}"
    Path("lexicon").write_text("TEN T EH N\nSEVENTEEN S EH V AH N T IY N\n[unk] spn\n")
    Path("lm").write_text("\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 TEN\n\\end\\\n")
    assert prepare(f"{table} lexicon lang") == 0
    assert Lang(Path("lang")).phones.names == Lang(CORPUS / "data/lang").phones.names
    assert main(["make-graph", "--lm", "lm", "lang", str(model), "graph"]) == 0

    Path("lexicon").write_text("TEN T EH N\nBEIGE B EY ZH\n")
    assert prepare(f"{table} lexicon other") == 1
    assert "cannot say them: ZH. The first is in BEIGE" in capsys.readouterr().err
    assert not Path("other").exists()


def test_files_that_no_longer_fit_are_set_aside(capsys):
    shutil.copytree(CORPUS / "data/lang", "lang")
    assert prepare(f"--oov <UNK> {CORPUS / 'lexicon.txt'} lang") == 0
    assert Path("lang/G.fst").exists()
    assert prepare(f"--position-dependent-phones false --oov ZZZ {CORPUS / 'lexicon.txt'} lang") == 0
    assert not Path("lang/G.fst").exists()
    assert not Path("lang/phones/word_boundary.int").exists()
    assert list(Path("lang/.backup").rglob("G.fst*"))
    assert "made for other words" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ({"lexicon.txt": "a X\n"}, "", "a has the phone X, which is in neither"),
        ({"lexiconp.txt": "a 1.0 AH0\n"}, "", "Delete the one that is out of date"),
        ({"lexiconp.txt": "a AH0 T\n"}, "", "line 1: a has AH0 where a number belongs"),
        ({"nonsilence_phones.txt": "T SIL\n"}, "", "list SIL more than once"),
        ({"optional_silence.txt": "T\n"}, "", "must hold one phone of silence_phones.txt"),
        ({"extra_questions.txt": "Q\n"}, "", "extra_questions.txt has Q"),
        (SILENCES | {"silprob.txt": "<s> 2\n"}, "", "expected a probability after <s>"),
        ({"nonterminals.txt": "#nonterm:a\n"}, "", "nonterminals are not supported"),
        ({"symbols": "#1\n"}, "--extra-word-disambig-syms dict/symbols", "line 1: expected one new symbol"),
        ({"table": "<eps> 0\nSIL 1\n"}, "--phone-symbol-table dict/table", "Pass --position-dependent-phones false"),
        ({}, "--unk-fst x", "--unk-fst is not supported"),
        ({}, "--sil-prob 1", "must be below 1"),
        ({}, "--num-sil-states 2", "must be 1, or 3 or more"),
        ({}, "--oov <s>", "Kaldi does not reserve"),
    ],
)
def test_bad_input_is_refused(capsys, files, options, message):
    write_dict(files)
    assert prepare(f"{options} dict lang") == 1
    assert message in capsys.readouterr().err
    assert not Path("lang").exists()
