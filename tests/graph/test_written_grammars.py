"""make-graph with grammars and ARPA files as people write them."""

import os
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pytest

from kaldi_discrim import Decoder, DiscrimError, make_graph
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.formats.fst_file import HEADER, encode_fst, load_fst
from kaldi_discrim.formats.fst_text import parse_fst_text
from kaldi_discrim.formats.transitions import load_transitions
from kaldi_discrim.graph import hclg, memory
from kaldi_discrim.io.text import parse_lines
from kaldi_discrim.recipe.demo import CORPUS

LANG, MODEL = Lang(CORPUS / "data/lang"), CORPUS / "exp/tri1_ali"
ARPA = (
    "\\data\\\nngram 1=4\nngram 2=2\n\n\\1-grams:\n-0.7 </s>\n-99 <s> -0.3\n-0.6 A -0.2\n-0.6 B -0.25\n\n"
    "\\2-grams:\n-0.1 <s> A\n-0.2 A B\n\n\\end\\\n"
)
COMMANDS = "0 1 O <eps> 0.5\n0 1 A A\n1 2 ONE TWO 1.5\n2 0.25\n"
TWO_LOOPS = "0 1 <eps> <eps>\n0 2 <eps> <eps>\n1 1 A A 3\n1 1 B B 3\n2 2 A A 1\n2 2 B B 1.3\n1\n2\n"


@pytest.fixture
def make(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hclg, "_LEAST_STATES", 500)

    def call(grammar, *options, status=0, lang=LANG.directory):
        Path("lm").write_bytes(grammar.encode() if isinstance(grammar, str) else grammar)
        return run("make-graph", "--lm=lm", *options, lang, MODEL, "graph", status=status).err

    return call


def compiled(text, words=LANG.words, keep_symbols=False):
    data = encode_fst(parse_fst_text(parse_lines(text.encode(), "text"), words))
    if not keep_symbols:
        return data
    entries = (struct.pack(f"<i{len(word)}sq", len(word), word.encode(), key) for word, key in words.items())
    table = struct.pack("<iiqq", 2125658996, 0, len(words), len(words)) + b"".join(entries)
    begin = data.index(b"standard") + len(b"standard")
    end = begin + struct.calcsize(HEADER)
    return data[: begin + 4] + struct.pack("<i", 3) + data[begin + 8 : end] + 2 * table + data[end:]


def graph_words():
    return set(LANG.spell(load_fst(Path("graph/HCLG.fst")).olabel.tolist())) - {"<eps>"}


@pytest.mark.parametrize(
    ("grammar", "words"),
    [
        (COMMANDS, {"A", "TWO"}),
        ("0 1 ZERO <eps>\n0 1 A A\n1 1 B B\n1\n", {"A", "B"}),
        ("0 1 ZERO <eps>\n1 2 A A\n2\n", {"A"}),
    ],
)
def test_a_grammar_may_delete_and_replace_words(make, grammar, words):
    assert "warning" not in make(compiled(grammar))
    assert graph_words() == words


def test_a_grammars_own_symbol_table_names_its_words(make):
    own = {"<eps>": 0, "TWO": 1, "ONE": 2, "A": 3, "O": 4, "ELEVEN": 5}
    assert "matched by name" in make(compiled(COMMANDS, own, keep_symbols=True))
    assert graph_words() == {"A", "TWO"}
    assert "warning" not in make(compiled(COMMANDS, keep_symbols=True))
    assert "the word ELEVEN" in make(compiled("0 1 ELEVEN ELEVEN\n1\n", own, keep_symbols=True), status=1)


@pytest.mark.parametrize(
    ("grammar", "message"),
    [
        ("0 1 A A\n2\n", "lm accepts no sentence"),
        ("0 1 <s> <s>\n1 2 A A\n2\n", "needs no <s>"),
        ("0 1 O O\n0 1 O ZERO\n1\n", "lm: the grammar cannot be determinized"),
        ("0 0 A A\n0 0 #0 #0\n0\n", "lm has #0 as an output word"),
        (TWO_LOOPS, "limit of 10,000 states"),
        ("0 0 <eps> <eps> -1\n0 1 A A\n1\n", "a loop of <eps> arcs"),
        ("0 1 A A\n1 2 ELEVEN ELEVEN\n2\n", "lm: line 2"),
        (compiled("0 1 ZERO <eps>\n1 2 A A\n2 1 ZERO <eps>\n1\n"), "backs off on the word ZERO"),
        (ARPA.replace("\\2-grams:\n-0.1 <s> A\n-0.2 A B\n", ""), "no section \\2-grams:"),
        (ARPA.replace("B", "#0"), "#0 as a word"),
        (ARPA.replace("B", "<eps>"), "<eps> as a word"),
        (ARPA.replace("-99 <s>", "-1 C"), "no 1-gram <s>"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "binary",
)
def test_the_fault_of_a_grammar_is_named(make, grammar, message):
    assert message in make(grammar, status=1)
    assert not Path("graph/HCLG.fst").exists()


@pytest.mark.parametrize(
    ("grammar", "message"),
    [
        ("0 1 A A\n0 1 </s> </s>\n1\n", "(</s>); the sentences with them are left out"),
        (ARPA.replace("-0.1 <s> A", "-0.1 A B"), "repeated"),
        (ARPA.replace("A B", "C B"), "history is not listed"),
        (ARPA.replace("2=2", "2=9"), "section says 9"),
    ],
    ids=["sentence mark", "repeat", "history", "count"],
)
def test_a_doubtful_grammar_is_built_with_a_warning(make, grammar, message):
    assert message in make(grammar)


@pytest.mark.parametrize("text", [ARPA, COMMANDS], ids=["ARPA", "FST"])
def test_the_graph_is_the_same_however_the_file_was_saved(make, text):
    make(text if text is ARPA else compiled(text))
    expected = Path("graph/HCLG.fst").read_bytes()
    spaced = text.replace(" ", " \t").replace("\n", " \n\n").rstrip()
    for form in (text.replace("\n", "\r\n").encode("utf-8-sig"), text.replace("\n", "\r").encode("utf-16"), spaced):
        assert "warning" not in make(form)
        assert Path("graph/HCLG.fst").read_bytes() == expected


def linked_lang(**files):
    for path in (path for path in LANG.directory.rglob("*") if path.is_file()):
        (link := Path("lang", path.relative_to(LANG.directory))).parent.mkdir(parents=True, exist_ok=True)
        if path.stem in files:
            link.write_text(files[path.stem])
        else:
            link.symlink_to(os.path.relpath(path, link.parent.resolve()))
    return "lang"


def test_nonterminals_are_refused_by_name(make):
    lang = linked_lang(words=(LANG.directory / "words.txt").read_text() + "#nonterm:name 40\n")
    assert "nonterminal #nonterm:name" in make("0 1 A A\n1 2 #nonterm:name <eps>\n2\n", lang=lang, status=1)


def test_a_lang_of_links_gives_a_graph_directory_of_files(make):
    lang = linked_lang()
    Path("lang/phones/disambig.old").symlink_to("gone")
    make(ARPA, lang=lang)
    assert not any(path.is_symlink() for path in Path("graph").rglob("*"))
    assert Path("graph/words.txt").read_bytes() == (LANG.directory / "words.txt").read_bytes()


def test_the_graph_directory_has_the_files_of_kaldis(recipe, kaldi, run):
    kaldi("utils/mkgraph.sh data/lang exp/tri1_ali theirs")
    run("make-graph", "data/lang", "exp/tri1_ali", "ours")
    names = [path.relative_to("theirs") for path in Path("theirs").rglob("*") if path.is_file()]
    assert Path("disambig_tid.int") in names
    for name in set(names) - {Path("HCLG.fst"), Path("phones/disambig.csl")}:
        assert ("ours" / name).read_bytes() == ("theirs" / name).read_bytes(), name


@pytest.mark.parametrize("grammar", [COMMANDS, "0 0 A A\n0 0 O <eps>\n0\n", None])
def test_a_grammar_is_refused_as_a_decoding_graph(tmp_path, grammar):
    grammar = compiled(grammar + "0 0 B B\n") if grammar else (LANG.directory / "G.fst").read_bytes()
    (tmp_path / "HCLG.fst").write_bytes(grammar)
    with pytest.raises(DiscrimError, match="not a decoding graph"):
        Decoder(tmp_path, load_transitions(MODEL / "final.mdl"))


def test_a_graph_is_built_and_refused_on_a_thread(make):
    Path("loops").write_text(TWO_LOOPS)
    with ThreadPoolExecutor(2) as pool:
        good, bad = (pool.submit(make_graph, LANG.directory, MODEL, f"{lm}.out", lm=lm) for lm in (None, "loops"))
        assert good.result().states > 100
        with pytest.raises(DiscrimError, match=r"loops: .* two loops"):
            bad.result()


def test_a_signal_stops_determinization(tmp_path):
    """The timer counts CPU time, so that the signal comes while the kernel runs."""
    (tmp_path / "lm").write_text(TWO_LOOPS)
    script = """if True:
        import os, signal, sys
        from kaldi_discrim.cli import main
        from kaldi_discrim.graph import hclg

        def determinize(*arguments, real=hclg._determinize):
            signal.signal(signal.SIGPROF, lambda *_: os.kill(os.getpid(), signal.SIGTERM))
            signal.setitimer(signal.ITIMER_PROF, 0.05)
            real(*arguments)

        hclg._determinize = determinize
        sys.exit(main())
    """
    command = [sys.executable, "-c", script, "make-graph", "--lm=lm", "--max-growth=200", LANG.directory, MODEL, "out"]
    process = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (process.returncode, process.stderr) == (130, "interrupted\n")
    assert not (tmp_path / "out/HCLG.fst").exists()


def test_a_graph_that_outgrows_the_machine_is_stopped(make, monkeypatch):
    peaks = count(step=2**50)
    monkeypatch.setattr(memory, "_peak_memory", lambda: next(peaks))
    assert "needs more memory than there is" in make(ARPA, status=1)


def test_max_growth_sets_the_limit(make):
    assert "limit of 1,000 states" in make(TWO_LOOPS, "--max-growth=2", status=1)
