"""Transcripts and settings that would give a wrong result are handled or named."""

import gzip
import unicodedata
from pathlib import Path

import pytest

from kaldi_discrim.checks.unknown_words import Vocabulary, check_words
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.runtime.console import Console

VOCABULARY = Vocabulary({"ONE", "TWO", "IT'S", "ITS", "CAFÉ", "new"}, "words.txt")
SMALL = "data/small", "data/lang", "exp/si"


class Warnings(Console, list):
    def warn(self, line):
        self.append(line)


def said(transcript, max_unknown=1):
    check_words({"utt": transcript}, "text", VOCABULARY, console := Warnings(), max_unknown)
    return "\n".join(console)


def edit_words(path, change):
    rows = (line.partition(" ") for line in Path(path).read_text().splitlines())
    Path(path).write_text("".join(f"{key} {change(words)}\n" for key, _, words in rows))


def aligned(run, out):
    err = run("align", "--ctm=true", "--nj=1", *SMALL, out).err
    return err, (gzip.decompress(Path(out, "ali.1.gz").read_bytes()), Path(out, "words.ctm").read_bytes())


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("one", "letter case (utt has 'one' for 'ONE')"),
        ("NEW", "letter case (utt has 'NEW' for 'new')"),
        ("TWO,", "punctuation (utt has 'TWO,' for 'TWO')"),
        ("IT\u2019S", "punctuation (utt has 'IT\u2019S' for \"IT'S\")"),
        ("Two.", "letter case and punctuation"),
        ("--", "punctuation"),
        (unicodedata.normalize("NFD", "CAFÉ"), "another Unicode form"),
        ("CAF\udcc9", "an encoding other than UTF-8"),
        ("ONE\u00a0TWO", "looks like a space"),
        ("17", "int2sym.pl"),
        ("#0", "reserved"),
        ("THREE", "missing from the lexicon"),
    ],
)
def test_the_share_the_words_and_the_cause_are_given(word, cause):
    message = said(f"ONE {word} TWO ONE")
    assert f"lacks 1 of the 4 words (25.0%) in text. The commonest unknown words are {word!r} (1)" in message
    assert cause in message


def test_only_a_share_above_the_limit_stops():
    assert said("ONE TWO", 0) == ""
    assert "20.0%" in said("ONE ONE ONE ONE SIX", 0.2)
    with pytest.raises(DiscrimError, match="--max-unknown 1"):
        said("ONE ONE ONE SIX", 0.2)


@pytest.mark.parametrize("command", ["align", "make-denlats", "train"])
def test_commands_stop_before_they_write_unless_told_to_go_on(tiny, run, command):
    edit_words("data/small/text", lambda words: words.replace(" ", ", ", 1) + ".")
    assert "punctuation" in run(command, *SMALL, "out", status=1).err
    assert not list(Path("out").rglob("*.gz"))
    assert "punctuation" in run(command, "--max-unknown=1", "--max-skipped=1", *SMALL, "out").err


def test_the_limit_does_not_bind_a_run(tiny, run):
    run("train", "--num-iters=1", *SMALL, "out")
    first = Path("out/1.mdl").stat().st_mtime_ns
    run("train", "--num-iters=2", "--max-unknown=0.5", *SMALL, "out")
    assert Path("out/1.mdl").stat().st_mtime_ns == first


def test_marks_change_no_alignment(tiny, run):
    _, plain = aligned(run, "plain")
    edit_words("data/small/text", lambda words: f"<s> {words.replace(' ', ' <eps> ', 1)} </s>")
    warning, marked = aligned(run, "marked")
    assert marked == plain
    assert "ignoring </s> and <eps> and <s> in data/small/text" in warning


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [("\n", "\r\n", "utf-8-sig"), ("\n", "\r", "utf-8"), ("\n", " \n\n", "utf-16"), (" ", "\t", "utf-8")],
)
def test_how_the_text_was_saved_changes_no_alignment(tiny, run, old, new, encoding):
    plain, path = aligned(run, "plain"), Path("data/small/text")
    path.write_bytes(path.read_text().replace(old, new).encode(encoding))
    assert aligned(run, "saved") == plain


def test_a_reserved_symbol_is_an_unknown_word(tiny, run):
    path = Path("data/small/text")
    path.write_text(path.read_text().replace("\n", " #0\n", 1))
    assert "reserved for grammars" in run("make-denlats", *SMALL, "out").err


def test_references_may_have_marks_and_a_few_unknown_words(copy, run):
    score = "score", "--lmwt=14", *copy.test, "exp/tri1_ali"
    edit_words("data/test/text", lambda words: f"<s> {words} </s>")
    assert "[ 208 / 1332," in run(*score).out
    edit_words("data/test/text", lambda words: words.replace("SEVEN", "ELEVEN"))
    assert "'ELEVEN'" in run(*score).err


def test_compare_names_references_in_another_case(tiny, run):
    Path("decode").mkdir()
    Path("decode/hyp.txt").write_text(Path("data/small/text").read_text())
    edit_words("data/small/text", str.lower)
    assert "letter case" in run("compare", "data/small", "decode", "decode", status=1).err
    assert "100.00%" in run("compare", "--max-unknown=1", "data/small", "decode", "decode").out


@pytest.mark.parametrize("value", ["0", "-0.01", "nan", "inf", "10", "1e-9", "0,01", "", "0.01\n0.03"])
def test_an_impossible_frame_shift_is_named(tiny, run, value):
    Path("data/small/frame_shift").write_text(value)
    assert "data/small/frame_shift" in run("align", "--ctm=true", *SMALL, "out", status=1).err
    assert not Path("out").exists()


def test_an_empty_list_of_silence_phones_is_named(copy, run):
    Path("data/lang/phones/silence.csl").write_text("\n")
    assert "silence.csl is empty" in run("check", *copy.train, status=1).err


def test_a_development_set_of_the_training_speakers_is_named(copy, run):
    development = "--dev-data=data/train", "--dev-lats=exp/tri1_denlats"
    assert "shares 32 of its speakers" in run("check", *development, *copy.train).err
