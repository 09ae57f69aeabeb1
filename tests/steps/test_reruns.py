"""After a refusal or a full disk, a directory holds its earlier result. After a rerun, it holds only the new one."""

import errno
import fcntl
import json
import shutil
from itertools import count
from pathlib import Path

import pytest

from kaldi_discrim.cli import main
from kaldi_discrim.io import files
from tiny import DATA

DECODE = "decode", "--lmwt=12", "graph", "data/small", "out"
TRAIN = "train", "--num-iters=1", "--held-out=0", *DATA, "exp/si", "out"
SAT = "--sat=true", "--sat.rounds=1"

# An earlier run, and another in the same directory.
RERUNS = {
    "align": (("align", "--ctm=true", "--nj=2", *DATA, "exp/sat", "out"), ("align", "--nj=1", *DATA, "exp/si", "out")),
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
}


def contents(directory="out"):
    """Without logs, and hidden files and folders."""
    names = (path.relative_to(directory) for path in Path(directory).rglob("*") if path.is_file())
    shown = (name for name in names if not any(part == "log" or part[0] == "." for part in name.parts))
    return {str(name): Path(directory, name).read_bytes() for name in shown}


def on_a_full_disk(arguments, files_that_fit):
    written = count()

    def limited(path, mode="r"):
        if mode == "wb" and next(written) >= files_that_fit:
            raise OSError(errno.ENOSPC, "No space left on device")
        return open(path, mode)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "open", limited, raising=False)
        return main([*arguments, "--num-threads=1"])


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
    for files_that_fit in count(0, 3):
        if on_a_full_disk(second, files_that_fit) == 0:
            break
        assert contents() == old
    assert files_that_fit > 0
    assert contents() == new


@pytest.mark.parametrize("command", [*(second for _, second in RERUNS.values()), TRAIN])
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
