"""Compiling in copies of the process: order, faults, and that no copy outlives its run."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import writing
from kaldi_discrim.training.forks import can_fork, fork_map

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def has_ended(pid):
    with suppress(OSError):
        return "zombie" in Path(f"/proc/{pid}/status").read_text()
    return True


def test_results_come_in_order_though_a_free_copy_runs_ahead(tmp_path):
    def call(number):
        if number == 0:
            eventually((tmp_path / "4").exists)
        (tmp_path / str(number)).touch()
        return number, os.getpid(), bytes(1_000_000)

    numbers, pids, _ = zip(*fork_map(call, range(5), 2, str), strict=True)
    assert numbers == (0, 1, 2, 3, 4)
    assert len(set(pids) - {os.getpid()}) == 2
    assert all(map(has_ended, pids))


def test_an_error_stops_the_other_copies_and_leaves_no_part_of_a_file(tmp_path):
    def call(number):
        if number == 0:
            eventually(lambda: any(tmp_path.iterdir()))
            time.sleep(0.1)
            raise DiscrimError("the first")
        with writing(tmp_path / "slow"):
            time.sleep(20)

    with pytest.raises(DiscrimError, match="the first"):
        list(fork_map(call, range(2), 2, str))
    assert not any(tmp_path.iterdir())


def test_a_program_with_threads_of_its_own_is_not_forked():
    done = threading.Event()
    (thread := threading.Thread(target=done.wait)).start()
    allowed = can_fork()
    done.set()
    thread.join()
    assert not allowed


@pytest.fixture
def stuck(copy):
    """A run, and the copy of it that waits for the features of the last utterance."""
    script = Path("data/train/feats.scp")
    *lines, last = script.read_text().splitlines(keepends=True)
    script.write_text("".join(lines) + last.split()[0] + " echo $PPID >p; mv p pid; exec sleep 60 2>&- |\n")
    command = [sys.executable, "-m", "kaldi_discrim", "train", "--preset=kaldi-mpe", "--num-threads=2"]
    with subprocess.Popen(
        [*command, *copy.train, "exp/out"], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            eventually(Path("pid").exists)
            pid = int(Path("pid").read_text())
            assert pid != process.pid
            yield process, pid
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_no_copy_outlives_kill_9(stuck):
    process, pid = stuck
    process.kill()
    eventually(lambda: has_ended(pid))


def test_a_killed_copy_is_named(stuck):
    process, pid = stuck
    os.kill(pid, signal.SIGKILL)
    error = process.communicate(timeout=20)[1]
    assert error.startswith("error: the process that was compiling exp/tri1_denlats/lat.2.gz was killed")
    assert process.returncode == 1


@pytest.mark.parametrize("send", [os.kill, os.killpg])
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_stops_the_copies_quietly(stuck, send, how):
    process, pid = stuck
    send(process.pid, how)
    assert process.communicate(timeout=20)[1] == "interrupted; the same command will continue from here\n"
    assert has_ended(pid)
