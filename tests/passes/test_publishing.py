"""A result appears whole or not at all, and is kept only while it is intact."""

import fcntl
import json
import os
from pathlib import Path

import pytest

from kaldi_discrim.dirs.output import Output, require_whole
from kaldi_discrim.dirs.result import STAMP_FILE, VERSION, claim_result
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.runtime.console import Console
from searching import contents

OUT = Path("out")
OLD, NEW = {"a": b"old", "sub/stale": b"old"}, {"a": b"new", "b": b"new", "sub/c": b"new"}


@pytest.fixture(autouse=True)
def earlier_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    publish(OLD, "old")


def claim(command="test", **more):
    return claim_result(command, OUT, Console(), **more)


def write(out, files):
    for name, data in files.items():
        out.write(name, data)
    return sorted(files)


def publish(files, key, **more):
    """Returns whether the files had to be made."""
    with claim(**more) as out:
        assert out.once(key, lambda: write(out, files)) == sorted(files)
        return any(map(out.is_new, files))


def everything():
    return {path: path.is_file() and path.read_bytes() for path in OUT.rglob("*")}


def test_nothing_is_touched_without_the_lock():
    for leftover in (".publishing/a", ".jobs-12345678/plan", ".unfinished/key/1.totals", ".a.12345678.partial"):
        (OUT / leftover).parent.mkdir(parents=True, exist_ok=True)
        (OUT / leftover).touch()
    (OUT / ".publishing.json").write_text('[["a"], ["sub/stale"]]')
    before = everything()
    with open(OUT / ".lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(DiscrimError, match="in use by another run"):
            publish(NEW, "new")
    assert everything() == before


def test_the_old_result_stays_and_the_lock_is_held_until_the_block_ends():
    with open(OUT / ".lock") as lock:
        with claim() as out:
            write(out, NEW)
            assert (contents(OUT), out.path("a").read_bytes()) == (OLD, b"new")
            with pytest.raises(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert contents(OUT) == NEW


@pytest.mark.parametrize("error", [DiscrimError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_result_whole(error):
    def fail():
        with claim() as out:
            write(out, NEW)
            out.remove("sub/stale")
            raise error("stop")

    before = everything()
    with pytest.raises(error):
        fail()
    assert everything() == before


def test_stale_files_go_to_the_backup_and_the_users_stay():
    (OUT / "notes").write_bytes(b"mine")
    publish(NEW, "new")
    assert (contents(OUT), contents(OUT / ".backup/1")) == (NEW | {"notes": b"mine"}, OLD)


@pytest.mark.parametrize("how", [{"command": "another"}, {"inputs": [OUT / "sub/stale"]}])
def test_an_input_or_another_commands_file_is_not_stale(how):
    publish(NEW, "new", **how)
    assert contents(OUT) == OLD | NEW


def test_a_result_that_would_change_an_input_is_not_published_in_part():
    with pytest.raises(DiscrimError, match="would change the input"):
        publish({"b": b"new", "a": b"new"}, "new", inputs=[OUT / "a"])
    assert contents(OUT) == OLD
    require_whole(OUT)


@pytest.mark.parametrize("last", [*NEW, STAMP_FILE])
def test_the_next_run_finishes_a_publication_that_was_cut_short(monkeypatch, last):
    install = Output._install

    def install_until_killed(self, partial, name):
        if name == last:
            raise KeyboardInterrupt
        install(self, partial, name)

    with monkeypatch.context() as patch:
        patch.setattr(Output, "_install", install_until_killed)
        with pytest.raises(KeyboardInterrupt):
            publish(NEW, "new")
    with pytest.raises(DiscrimError, match="only partly written"):
        require_whole(OUT)
    assert not publish(NEW, "new")
    assert contents(OUT) == NEW
    assert not list(OUT.glob(".publishing*"))


def restamp(**changes):
    (OUT / STAMP_FILE).write_text(json.dumps(json.loads((OUT / STAMP_FILE).read_text()) | changes))


DAMAGE = {
    "changed file": lambda: (OUT / "a").write_bytes(b"odd"),
    "missing file": lambda: (OUT / "sub/stale").unlink(),
    "missing stamp": lambda: (OUT / STAMP_FILE).unlink(),
    "cut stamp": lambda: os.truncate(OUT / STAMP_FILE, 30),
    "malformed part": lambda: restamp(parts={"old": {"files": 3, "summary": None}}),
    "earlier version": lambda: restamp(version=VERSION - 1),
    "later version": lambda: restamp(version=VERSION + 1),
    "another command": lambda: restamp(command="another"),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_result_is_kept_only_while_it_is_intact(damage):
    assert not publish(OLD, "old")
    damage()
    assert publish(OLD, "old")
    assert contents(OUT) == OLD
    assert not publish(OLD, "old")


def test_the_stamp_of_another_version_still_says_what_is_stale_but_only_within_the_directory():
    (outside := Path("outside")).touch()
    restamp(version=VERSION - 1, files=[*OLD, "../outside", str(outside.resolve()), ""])
    publish(NEW, "new")
    assert (contents(OUT), outside.exists()) == (NEW, True)


def test_stages_and_scratch_outlast_a_failure_and_go_when_they_are_not_wanted():
    def fail():
        with claim() as out:
            with out.stage("work/first") as stage:
                stage.write("x", b"x")
            (out.scratch("key") / "job").touch()
            raise DiscrimError("stop")

    with pytest.raises(DiscrimError, match="stop"):
        fail()
    assert contents(OUT) == OLD | {"work/first/x": b"x"}
    with claim() as out, out.stage("work/first"):
        assert (out.scratch("key") / "job").exists()
        out.scratch("another")
        assert not (out.scratch("key") / "job").exists()
    assert not (OUT / ".unfinished").exists()
    publish(NEW, "new")
    assert not (OUT / "work").exists()


def test_a_stage_does_not_change_an_input_of_the_command():
    with (
        pytest.raises(DiscrimError, match="would change the input"),
        claim(inputs=[OUT / "sub/stale"]) as out,
        out.stage("sub") as stage,
    ):
        stage.write("stale", b"new")
    assert contents(OUT) == OLD
