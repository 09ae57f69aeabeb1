"""After a refusal or a full disk, a directory holds its earlier result. After a rerun, it holds only the new one."""

import errno
import fcntl
import json
import re
import shutil
from itertools import count, cycle
from pathlib import Path

import pytest

from kaldi_discrim.cli import main
from kaldi_discrim.io import files
from systems import RECORDINGS
from tiny import DATA

DECODE = "decode", "--lmwt=12", "graph", "data/small", "out"
TRAIN = "train", "--num-iters=1", "--held-out=0", *DATA, "exp/si", "out"
FROM_RECORDINGS = "align", "--lang=data/lang", "--mfcc-config=mfcc.conf"
SAT = "--sat=true", "--sat.rounds=1"

# An earlier run, and another in the same directory.
RERUNS = {
    "adapt": (
        ("adapt", "--graph=graph", *DATA, "exp/sat", "out"),
        ("adapt", "--graph=graph", "--nj=1", *DATA, "exp/si", "out"),
    ),
    "align": (("align", "--ctm=true", "--nj=2", *DATA, "exp/sat", "out"), ("align", "--nj=1", *DATA, "exp/si", "out")),
    "align from recordings": (
        (*FROM_RECORDINGS, str(RECORDINGS / "test00"), "exp/sat", "out"),
        (*FROM_RECORDINGS, str(RECORDINGS / "test01"), "exp/si", "out"),
    ),
    "decode": ((*DECODE, "--model=exp/sat/final.mdl"), (*DECODE, "--model=exp/si/3.mdl", "--nj=1", "--lmwt=9")),
    "make-graph": (
        ("make-graph", "data/lang", "exp/si", "out"),
        ("make-graph", "--lm=lm.arpa", "data/lang", "exp/si", "out"),
    ),
    "make-denlats": (
        ("make-denlats", *DATA, "exp/si", "out"),
        ("make-denlats", "--lm=lm.arpa", "--nj=1", "--beam=5", *DATA, "exp/si", "out"),
    ),
    "select": (
        ("select", "--method=fixed", "--num-rounds=1", *DATA, "exp/ali", "out"),
        ("select", "--method=bic", "--num-rounds=1", *DATA, "plain_ali", "out"),
    ),
    "hlda": (
        ("hlda", "--dim=20", "--num-iters=1", *DATA, "plain_ali", "out"),
        ("hlda", "--dim=9", "--num-iters=1", "--context=1", *DATA, "plain_ali", "out"),
    ),
    "full-covariance": (("full-covariance", *DATA, "exp/ali", "out"), ("full-covariance", *DATA, "plain_ali", "out")),
    "train": (
        (*TRAIN[:3], "--num-iters=2", *DATA, "exp/ali", "exp/si/decode", "out"),
        (*TRAIN[:3], "--stage=0", "--tau=7", *DATA, "plain_ali", "exp/si/decode", "out"),
    ),
    "train from a model": ((*TRAIN, *SAT, "--nj=2"), (*TRAIN, "--stage=0", "--nj=1", "--denlats.beam=5")),
    "train-ml": (
        ("train-ml", "--type=sat", "--num-iters=2", "--num-leaves=40", *DATA, "exp/ali", "out"),
        ("train-ml", "--num-iters=2", "--nj=1", *DATA, "out"),
    ),
    "rescore-lm": (
        ("rescore-lm", "--lmwt=12", "data/lang", "data/lang", "data/small", "exp/si/decode", "out"),
        ("rescore-lm", "--lmwt=9", "--lm=lm.arpa", "data/lang", "data/lang", "data/small", "exp/si/decode", "out"),
    ),
    "train-structured": (
        ("train-structured", "--num-iters=1", *DATA, "exp/ali", "exp/si/decode", "out"),
        ("train-structured", "--num-iters=2", *DATA, "plain_ali", "exp/si/decode", "out"),
    ),
}

# The commands that write files which the user names, here out/a and out/b. Each is given a table that is empty.
MODEL = "exp/si/final.mdl"
PIPES = {
    "rescore": (MODEL, "ark:empty", "scp:data/small/feats.scp", "ark,scp:out/a,out/b"),
    "lattice-to-post": (MODEL, "ark:exp/ali/ali.1.gz", "ark:empty", "ark:out/a"),
    "acc-stats": (MODEL, "ark:empty", "ark:empty", "out/a", "out/b"),
    "sum-accs": ("out/a", "empty"),
    "update": (MODEL, "empty", "empty", "out/a"),
    "loglikes": (MODEL, "scp:data/small/feats.scp", "ark:out/a"),  # features that the model does not take
}
OTHERS = {"demo", "copy-steps", "build", "make-features", "prepare-lang", "make-lm"}  # their inputs are not here
WRITE_NOTHING = {"compare", "score", "check", "tune", "info", "transcribe"}


def contents(directory="out"):
    """Without logs, and hidden files and folders."""
    names = (path.relative_to(directory) for path in Path(directory).rglob("*") if path.is_file())
    shown = (name for name in names if not any(part == "log" or part[0] == "." for part in name.parts))
    return {str(name): Path(directory, name).read_bytes() for name in shown}


def without_times(found):
    return found | dict.fromkeys(found.keys() & {"run.json", "progress.jsonl", "report.html"})


def on_a_full_disk(arguments, files_that_fit, error=None):
    written = count()

    def limited(path, mode="r"):
        if mode == "wb" and next(written) >= files_that_fit:
            raise error or OSError(errno.ENOSPC, "No space left on device")
        return open(path, mode)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "open", limited, raising=False)
        return main([*arguments, "--num-threads=1"])


def test_the_tables_have_every_command(run):
    listed = set(re.findall(r"^  ([a-z-]+)  ", run("--help").out, re.MULTILINE))
    assert listed == {first[0] for first, _ in RERUNS.values()} | PIPES.keys() | OTHERS | WRITE_NOTHING


@pytest.mark.parametrize("command", RERUNS)
def test_a_directory_holds_the_old_result_until_it_holds_the_new(tiny, run, command):
    first, second = RERUNS[command]
    run("align", "--nj=1", *DATA, "exp/si", "plain_ali")
    run(*second)
    new = contents()
    shutil.rmtree("out")
    run(*first)
    old = contents()
    assert old != new
    step = 13 if command in ("make-denlats", "train from a model") else 3  # these copy a lang directory
    for files_that_fit, error in zip(count(0, step), cycle([None, KeyboardInterrupt])):
        if on_a_full_disk(second, files_that_fit, error) == 0:
            break
        assert contents() == old
    assert files_that_fit > 0
    assert without_times(contents()) == without_times(new)


@pytest.mark.parametrize("command", PIPES)
def test_a_pipe_command_that_fails_leaves_its_files(tiny, run, command):
    Path("empty").touch()
    Path("out").mkdir()
    for name in "ab":
        Path("out", name).write_text("old")
    run(command, *PIPES[command], status=1)
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {"a": "old", "b": "old"}


def test_a_restart_that_is_refused_after_its_search_changes_nothing(tiny, run):
    run(*TRAIN)
    before = contents()
    run(*TRAIN, "--stage=0", "--nj=1", "--denlats.beam=4", "--prior=fixed", "--prior-model=lm.arpa", status=1)
    assert contents() == before


def test_training_leaves_nothing_that_describes_another_model(tiny, run):
    run(*RERUNS["select"][0])
    run(*RERUNS["train"][0])
    assert not Path("out/final.occs").exists()


def test_the_demo_refuses_another_run_before_it_writes(tiny, run):
    run(*RERUNS["train"][0])
    before = contents()
    assert "has a run.json" in run("demo", "out", status=1).err
    assert contents() == before


@pytest.mark.parametrize("command", [*(second for _, second in RERUNS.values()), ("demo", "out")])
def test_a_second_run_at_the_same_time_is_refused(tiny, run, command):
    run("align", "--nj=1", *DATA, "exp/si", "plain_ali")
    Path("out").mkdir()
    with open("out/.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "out is in use" in run(*command, status=1).err
    assert [path.name for path in Path("out").iterdir()] == [".lock"]


@pytest.mark.parametrize("is_recorded", [True, False], ids=["today", "earlier release"])
def test_a_training_run_that_is_refused_changes_nothing(tiny, run, is_recorded):
    run(*TRAIN)
    if not is_recorded:
        stored = json.loads(Path("out/run.json").read_text())
        prepared = "sat", "align_", "denlats_", "<"
        stored["options"] = {name: each for name, each in stored["options"].items() if not name.startswith(prepared)}
        Path("out/run.json").write_text(json.dumps(stored))
    before = contents()

    def refusal(*options):
        message = run(*TRAIN, *options, status=1).err
        assert contents() == before
        return message

    assert "--sat" in refusal(*SAT)
    assert "--tau was" in refusal("--tau=7")
    assert "nowhere: no such file" in refusal("--stage=0", "--denlats.beam=4", "--dev-data=nowhere", "--dev-lats=x")
    if is_recorded:
        assert "--denlats-beam was 13 and is now 4" in refusal("--denlats.beam=4")
    text = Path("data/small/text").read_text()
    Path("data/small/text").write_text(text.replace("\n", " A\n", 1))
    assert "<data>/text changed" in refusal()
    shutil.copy("exp/si/3.mdl", "exp/si/final.mdl")
    assert "<src-dir>" in refusal()


def test_a_run_keeps_its_lattices_and_its_model_while_it_is_extended(tiny, run, passes):
    run(*TRAIN)
    before, _ = contents(), passes.clear()
    for stamp in Path("out").glob("*/.made-from.json"):  # as if another release had made them
        stamp.unlink()
    assert on_a_full_disk((*TRAIN, "--num-iters=2", "--nj=1", "--cache=false"), 10) == 1
    assert contents()["final.mdl"] == before["final.mdl"]
    assert "Continuing from" in run(*TRAIN, "--num-iters=2", "--nj=1").out
    assert not passes
    shutil.rmtree("out/denlats")
    assert "Continuing from" in run(*TRAIN, "--num-iters=3").out


def test_starting_again_leaves_nothing_of_adaptive_training(tiny, run):
    run(*TRAIN, "--nj=1")
    fresh = contents().keys()
    run(*TRAIN, *SAT, "--stage=0", "--nj=2")
    run(*TRAIN, *SAT, "--stage=0", "--nj=1")
    run(*TRAIN, "--stage=0", "--nj=1")
    assert contents().keys() == fresh


def test_two_commands_in_one_directory_each_know_their_own_files(tiny, run):
    run("align", "--ctm=true", "--lattices=true", *DATA, "exp/si", "out")
    run("make-denlats", *DATA, "exp/si", "out")
    run("align", *DATA, "exp/si", "out")
    assert not Path("out/words.ctm").exists()
    assert "out is up to date" in run("make-denlats", *DATA, "exp/si", "out").out


def test_numerator_and_denominator_statistics_are_replaced_together(tiny, run):
    Path("post").write_text("u [ 1 1 ]\n")
    Path("feats").write_text(f"u [\n{' 0' * 39} ]\n")
    for name in ("num", "den"):
        Path(name).write_text("old")
    arguments = "acc-stats", "exp/si/final.mdl", "ark:feats", "ark:post", "num"
    run(*arguments, "nowhere/den", status=1)
    assert Path("num").read_text() == "old"
    run(*arguments, "den")
    assert b"old" not in (Path("num").read_bytes(), Path("den").read_bytes())
