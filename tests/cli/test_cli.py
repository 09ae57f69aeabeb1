"""Spellings of options, what a run leaves behind, and the commands other than train."""

import os
import pty
import re
import shlex
import subprocess
import sys
from html.parser import HTMLParser
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from conftest import ROOT
from helpers import logged, progress, word_errors
from kaldi_discrim.cache.summary import Summary
from kaldi_discrim.cli import COMMANDS, train
from kaldi_discrim.io.files import digest
from kaldi_discrim.scoring.significance import compare
from kaldi_discrim.scoring.wer import WordErrors
from kaldi_discrim.training.history import Iteration, RunHistory
from kaldi_discrim.training.settings import resolve

PLACES = ["d", "l", "a", "lats", "e"]


@pytest.mark.parametrize(
    "spelling",
    [
        "--num-iters 2 --cancel false --drop-frames true --boost -0.5",
        "--num_iters=2 --cancel=false --drop_frames --boost=-0.5",
        "--config {programs}",
        "--config={scripts} --num-iters 2",
    ],
)
def test_kaldis_spellings(tmp_path, spelling):
    (programs := tmp_path / "a").write_bytes(
        b"\xef\xbb\xbf--num-iters=2 # two\r\n\r\n--cancel=f\r\n--drop-frames\r\n--boost=-.5"
    )
    (scripts := tmp_path / "b").write_text('# options\nnum_iters=9\ncancel=false\ndrop_frames="true"\nboost=-0.5\n')
    given = train.parser().parse([*spelling.format(programs=programs, scripts=scripts).split(), *PLACES])
    assert [given.pop(name) for name in ("data", "lang", "ali_dir", "denlat_dir", "exp_dir")] == PLACES
    assert given == {"num_iters": 2, "cancel": False, "drop_frames": True, "boost": -0.5}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--num-iter 2", "no option --num-iter"),
        ("--tau many", "--tau"),
        ("--tau -1", "--tau must be at least 0"),
        ("--acwt nan", "finite"),
        ("--cancel=perhaps", "--cancel"),
        ("--criterion map", "must be one of mmi"),
        ("--criterion mpe,mmi:x", "weight of mmi"),
        ("--preset mine", "kaldi-mmi"),
        ("--update sgd", "ebw"),
        ("--update-flags x", "letters"),
        ("--dev-data d", "go together"),
        ("--config nowhere", "nowhere"),
        ("extra", "unrecognized"),
    ],
)
def test_bad_options(run, arguments, message):
    assert message in run("train", *PLACES, *arguments.split(), status=1).err


def test_options_override_presets():
    options = resolve("classic-mpe", {"tau": 7.0})
    assert (options.criterion, options.acwt, options.e, options.prior, options.num_iters) == ("mpe", 0.1, 2, "ml", 8)
    assert options.tau == 7


@pytest.mark.parametrize("command", COMMANDS)
def test_the_manual_has_every_option(command):
    manual = (ROOT / "docs/commands.md").read_text()
    options = re.findall(
        r"^  (--[\w.-]+)", import_module(f"kaldi_discrim.cli.{command.replace('-', '_')}").parser().format_help(), re.M
    )
    assert f"kaldi-discrim {command}" in manual
    assert [option for option in options if not re.search(f"`{option}[` ]", manual)] == []


def test_what_a_run_writes_and_that_it_writes_nothing_else(run, copy, tmp_path):
    def snapshot():
        return {path: path.is_file() and digest(path) for path in copy.root.rglob("*")}

    before, out = snapshot(), tmp_path / "a new place" / "exp"
    printed = run("train", "--preset=kaldi-mmi", "--num-iters=2", *copy.train, out).out
    assert snapshot() == before
    assert sorted(path.name for path in out.iterdir()) == [
        *(".lock", "0.mdl", "1.mdl", "2.mdl", "cmvn_opts", "final.mdl", "log", "num_jobs", "objf.0.log", "objf.1.log"),
        *("phones.txt", "progress.jsonl", "report.html", "run.json", "tree"),
    ]
    assert (out / "final.mdl").read_bytes() == (out / "2.mdl").read_bytes()
    assert "347 frames per Gaussian; lattice depth 5.2" in printed
    assert printed in (out / "log/train.log").read_text()


def test_a_terminal_shows_a_bar_and_a_line_per_iteration(demo, tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "kaldi_discrim", "train", "--preset=kaldi-mpe", *demo.train, tmp_path]
    sized = os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    assert len(logged(subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, text=True, env=sized).stdout)) == 4
    assert re.search(r"Iteration 3: +\d+%\|.*/640", os.read(ours, 1 << 16).decode())


@pytest.mark.parametrize("name", ["mmi", "mpe", "smbr"])
def test_drop_in_scripts(demo, tmp_path, name):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = [
        ROOT / f"egs/steps/train_{name}.sh",
        "--num_iters",
        "1",
        "--cmd",
        "run.pl --mem 2G",
        *demo.train,
        tmp_path / "out",
    ]
    printed = subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | {"PATH": path}
    ).stdout
    expected = logged((demo.kaldi / f"tri1_{name.replace('mpe', 'mpfe')}/objf.txt").read_text())
    assert logged(printed) == pytest.approx(expected[:1], abs=1e-4)


def test_the_demo(run, tmp_path, monkeypatch):
    """The only test that runs it whole: from the recordings, and then from Kaldi's system."""
    monkeypatch.chdir(tmp_path)
    built_before, built_after, before, after = word_errors(run("demo", "kept here").out)
    assert built_after < built_before
    assert before == 208
    assert after < 0.12 * 1332
    assert (tmp_path / "kept here/final.mdl").exists()


def test_score_searches_weights_and_takes_feature_settings_from_elsewhere(run, copy):
    assert word_errors(run("score", *copy.test, "exp/tri1_ali").out)[0] < 208
    model = copy.kaldi / "tri1_mmi/4.mdl"
    assert word_errors(run("score", "--lmwt=14", *copy.test, model).out) == [150]
    Path("exp/tri1_ali/cmvn_opts").write_text("--norm-vars=true")
    assert word_errors(run("score", "--lmwt=14", "--feature-dir=exp/tri1_ali", *copy.test, model).out)[0] > 300


def test_score_compares_two_models(run, demo):
    mmi, boosted = (demo.kaldi / name / "4.mdl" for name in ("tri1_mmi", "tri1_bmmi"))
    clear = run("score", "--lmwt=14", *demo.test, "exp/tri1_ali", mmi).out
    assert "58 fewer errors" in clear
    assert clear.count(": significant") == 2
    assert run("score", "--lmwt=14", *demo.test, mmi, boosted).out.count("not significant") == 2


def test_equal_systems_are_called_different_about_one_time_in_twenty():
    rng, references = np.random.default_rng(0), [[1] * 4] * 100

    def called_different():
        words = [(1 + (rng.random((100, 4)) < 0.2)).tolist() for _ in range(2)]
        comparison = compare(*(WordErrors.count(references, each) for each in words), *words)
        return comparison.p_value < 0.05, abs(comparison.difference) > comparison.threshold

    assert np.mean([called_different() for _ in range(200)], axis=0) == pytest.approx(0.05, abs=0.04)


def test_the_schedule_follows_from_the_history():
    history = RunHistory(first_validation_wer=10)
    for iteration, (objf, errors) in enumerate([(0.5, 9), (0.6, 8), (0.55, 8.5), (0.7, 8.1)]):
        assert not history.has_stalled(patience=2)
        history.iterations.append(Iteration(iteration, objf, 0, history.next_step(objf, 0.8, True), errors, 0))
    assert [iteration.step for iteration in history.iterations] == [0.8, 0.8, 0.4, 0.4]
    assert history.has_stalled(patience=2)
    assert history.best_model() == 2


def test_training_stops_early_and_keeps_the_best_model(run, demo, tmp_path):
    reckless = [
        "--preset=classic-mpe",
        "--tau=0",
        "--num-iters=20",
        "--dev-data=data/test",
        f"--dev-lats={demo.test[2]}",
    ]
    run("train", *reckless, *demo.train, tmp_path)
    errors = [row["watched_errors"] for row in progress(tmp_path)]
    assert np.argmin(errors) == len(errors) - 3
    assert (tmp_path / "final.mdl").read_bytes() == (tmp_path / f"{len(errors) - 2}.mdl").read_bytes()


def test_held_out_speakers_validate_a_second_model_and_are_still_trained_on(run, demo, tmp_path):
    common = ["train", "--preset=kaldi-smbr", "--num-iters=2", *demo.train]
    printed = run(*common, tmp_path / "held", "--held-out=0.1").out
    assert "3 held-out speakers" in printed
    wers = re.findall(r"validation WER ([\d.]+)% \(([\d.]+)% before training\)$", printed, re.M)
    assert [now for now, _ in wers] == [f"{row['watched_errors']:.2f}" for row in progress(tmp_path / "held")]
    assert wers[0][1] == wers[1][1] != wers[0][0]
    run(*common, tmp_path / "all")
    assert digest(tmp_path / "held/2.mdl") == digest(tmp_path / "all/2.mdl") != digest(tmp_path / "held/2.twin")


def test_tune_prints_options_that_train_takes(run, copy):
    printed = run("tune", "--num-iters=1", "--criterion=mpe", "--prior=ml", "--boost=0", "--acwt=0.1", *copy.train).out
    trials = re.findall(r"^ *([\d.]+)% +\d+ iterations *(.*)", printed, re.M)
    best = printed.splitlines()[-1].removeprefix("Best options: ")
    assert len(trials) >= 5
    assert best.endswith(min(trials, key=lambda trial: float(trial[0]))[1])
    run("train", *shlex.split(best), *copy.train, "exp/tuned")
    assert not list(Path().glob(".tune*"))


def test_too_little_data_draws_a_warning():
    assert list(Summary(10, 120_000, 1000, 5.0, {}).warnings()) == []
    too_little, too_shallow = Summary(10, 119_000, 1000, 1.1, {}).warnings()
    assert "119 frames per Gaussian is too little data" in too_little
    assert "almost no alternatives" in too_shallow


def test_an_option_for_another_method_draws_a_warning(run, demo):
    given = ["--criterion=smbr,mmi", "--one-silence-class=true", "--mce-slope=0.1", "--h=2", "--time-margin=2"]
    assert re.findall(r"warning: (.*no effect.*)", run("check", *given, *demo.train).err) == [
        "--h has no effect with --criterion smbr,mmi",
        "--time-margin has no effect with --forward-backward fixed",
    ]


def test_words_and_ids_stay_text_in_the_report(run, copy, tmp_path):
    hostile = "<script>alert(1)</script>"
    text, scp = Path("data/train/text"), Path("data/train/feats.scp")
    text.write_bytes(text.read_bytes().replace(b"\n", f" {hostile} \xe9\n".encode("latin-1")))
    scp.write_text(scp.read_text() + "<img/src=x> data/train/raw_mfcc_train.1.ark:11\n")
    run("train", "--num-iters=2", "--max-unknown=1", *copy.train, tmp_path / "exp")

    tags, words = set(), []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), words.append
    parser.feed((tmp_path / "exp/report.html").read_text())
    assert "svg" in tags
    assert not tags & {"script", "img", "link"}
    assert hostile in "".join(words)
    assert "<img/src=x>" in words
