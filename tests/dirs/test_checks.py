"""Inputs that do not belong together must not give a number in silence, and those that do must pass."""

import random
import shutil
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest

from helpers import word_errors
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.fmpe import read_fmpe
from kaldi_discrim.io.reader import Reader

SAT = "score", "--lmwt", 14, "data/test_84", "data/lang", "exp/sat_mmi/decode", "exp/sat_mmi"
OTHER_WORDS = "data/train", "data/lang_one_more_word", "exp/tri1_ali", "exp/tri1_denlats"


def edit_words(path, change):
    rows = (line.partition(" ") for line in Path(path).read_text().splitlines())
    Path(path).write_text("".join(f"{key} {change(words)}\n" for key, _, words in rows))


def score(system, *options, model="exp/tri1_ali"):
    return "score", "--lmwt", 14, *options, *system.test, model


def test_nothing_is_said_of_a_sound_corpus(run, system):
    assert run("check", *system.train).err == ""
    assert run(*score(system, model=system.train[2])).err == ""


def test_score_takes_the_transforms_that_the_log_names(run, cases):
    printed = run(*SAT)
    assert word_errors(printed.out) == [71]
    assert "transforms in exp/sat/decode" in printed.out
    assert printed.err == ""


@pytest.mark.parametrize("lost", ["exp/sat", "exp/sat_mmi/decode/log"])
def test_score_stops_without_the_transforms(run, cases, lost):
    shutil.rmtree(lost)
    assert "fMLLR transforms" in run(*SAT, status=1).err


def test_score_applies_fmpe(run, cases):
    printed = run(*score(cases, model="exp/fmmi"))
    assert (word_errors(printed.out), printed.err) == ([143], "")


def test_training_keeps_fmpe_and_hlda_refuses_it(run, cases):
    for name in ("final.mdl", "final.fmpe"):
        shutil.copy(f"exp/fmmi/{name}", "exp/tri1_ali")
    assert run("train", "--num-iters", 1, *cases.train, "out").err == ""
    assert Path("out/final.fmpe").read_bytes() == Path("exp/fmmi/final.fmpe").read_bytes()
    assert "before fMPE" in run("hlda", *cases.train[:3], "hlda", status=1).err


def test_a_damaged_fmpe_file_gives_only_our_own_errors(cases):
    sound, generator = Path("exp/fmmi/final.fmpe").read_bytes(), random.Random(0)
    places = [0, *(sound.index(mark) for mark in (b"<WEIGHTS>", b"<INV_VARS>", b"</DiagGMM>")), sound.rindex(b"FP ")]
    for _ in range(400):
        at = generator.choice(places) + generator.randrange(generator.choice((24, 240)))
        rest = generator.choice((b"", sound[at:], sound[at + 1 :], sound[at + 1 :]))
        with suppress(DiscrimError):
            fmpe = read_fmpe(Reader(BytesIO(sound[:at] + generator.randbytes(1) + rest)))
            fmpe(np.ones((3, fmpe.dim), np.float32))


@pytest.mark.parametrize("command", [("train", "out"), ("check",), ("tune",), ("train-structured", "out")])
def test_lattices_of_another_words_txt_are_refused(run, cases, command):
    assert "another words.txt" in run(command[0], *OTHER_WORDS, *command[1:], status=1).err


def test_a_preset_that_reads_no_words_only_warns(run, cases):
    assert "another words.txt" in run("check", "--preset", "kaldi-mmi", *OTHER_WORDS).err
    edit_words("data/train/text", str.lower)
    assert "letter case" in run("check", "--preset", "kaldi-mmi", *cases.train).err


def test_transcripts_in_another_case_are_refused(run, copy):
    edit_words("data/test/text", str.lower)
    assert "letter case" in run(*score(copy), status=1).err
    assert run(*score(copy, "--wer-output-filter", "tr A-Z a-z")).err == ""
    dev = "--dev-data", "data/test", "--dev-lats", copy.test[2]
    assert "letter case" in run("check", *dev, *copy.train, status=1).err
    edit_words("data/train/text", str.lower)
    assert "letter case" in run("train", *copy.train, "out", status=1).err


@pytest.mark.parametrize(
    ("name", "flag"),
    [("cmvn_opts", "--norm-vars=true"), ("cmvn_opts", "--norm-means=false"), ("delta_opts", "--delta-window=3")],
)
def test_other_feature_settings_are_named(run, copy, name, flag):
    Path("exp/tri1_ali", name).write_text(flag)
    assert name in run("check", *copy.train, status=1).err
    assert name in run(*score(copy), status=1).err


@pytest.mark.parametrize("command", ["hlda", "full-covariance"])
def test_another_kind_of_model_passes(run, copy, command):
    run(command, *copy.train[:3], "out")
    assert run(*score(copy, model="out")).err == ""


def test_missing_lattices_are_marked(run, copy):
    Path(copy.test[2], "num_jobs").write_text("1")
    first, second = run(*score(copy)).out.splitlines()
    assert first.endswith("] [PARTIAL]")
    assert second == "Scored 112 sentences, 112 not present in hyp."


def test_a_recipes_filter_is_mentioned_and_applied(run, copy):
    clean = run(*score(copy)).out
    edit_words("data/test/text", lambda words: f"<NOISE> {words}")
    path = Path("local/wer_output_filter")
    path.parent.mkdir()
    path.write_text("#!/bin/sh\nsed 's/<NOISE>//g'\n")
    path.chmod(0o755)
    assert f"--wer-output-filter {path}" in run(*score(copy)).err
    assert tuple(run(*score(copy, "--wer-output-filter", path))) == (clean, "")
    assert "failed with status 1" in run(*score(copy, "--wer-output-filter", "false"), status=1).err
