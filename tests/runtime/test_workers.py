"""Forked workers give what threads give, and leave nothing behind however they or their parent end."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.runtime import workers
from kaldi_discrim.runtime.workers import Workers, pool_for
from searching import subset

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux has workers"),
    pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork"),
]

ALIGN = "align", "--num-threads=3", "data/train", "data/lang", "exp/tri1_ali"
COMMAND = (  # a shell's background job inherits SIGINT ignored
    "import signal, sys; from kaldi_discrim import cli; from kaldi_discrim.passes import alignments; "
    "alignments._LETTERS_AT_ONCE = 200; signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(cli.main())"
)


def children(pid):
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def start(*arguments):
    command = [sys.executable, "-c", COMMAND, *arguments]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, start_new_session=True)


@pytest.mark.parametrize("size", [2, 5])
def test_results_come_in_order_from_other_processes_and_nothing_stays_open(size):
    delays = np.random.default_rng(size).exponential(0.002, 60)

    def work(number):
        time.sleep(delays[number])
        return os.getpid(), np.full(number**3, number, np.int32)  # the larger ones fill a pipe

    before = children(os.getpid()), os.listdir("/proc/self/fd")
    with Workers(size) as pool:
        pids, arrays = zip(*pool.map(work, range(60)), strict=True)
    assert [int(array.sum()) for array in arrays] == [number**4 for number in range(60)]
    assert 2 <= len(set(pids)) <= size
    assert os.getpid() not in pids
    assert (children(os.getpid()), os.listdir("/proc/self/fd")) == before


def test_workers_run_only_so_far_ahead(tmp_path):
    with Workers(2) as pool:
        next(pool.map(lambda number: (tmp_path / str(number)).touch(), range(100), queued=2))
        time.sleep(0.1)
    assert len(list(tmp_path.iterdir())) <= 6


def test_an_exception_comes_after_the_results_before_it():
    def work(number):
        if number == 7:
            raise FormatError("it is damaged")
        return number

    seen = []
    with pytest.raises(FormatError, match="it is damaged"), Workers(3) as pool:
        seen.extend(pool.map(work, range(40)))
    assert seen == list(range(7))


def test_a_killed_worker_is_an_error():
    with pytest.raises(DiscrimError, match="a worker process was killed"), Workers(2) as pool:
        list(pool.map(lambda number: number == 9 and os.kill(os.getpid(), signal.SIGKILL), range(40)))


@pytest.mark.parametrize(
    ("is_ours", "threads", "items", "size", "forks"),
    [(True, 1, 99, 2, True), (False, 1, 99, 2, False), (True, 2, 99, 2, False), (True, 1, 3, 2, False)],
)
def test_only_our_own_process_forks_and_only_without_threads(monkeypatch, is_ours, threads, items, size, forks):
    monkeypatch.setattr(workers, "_may_fork", is_ours)
    monkeypatch.setattr(threading, "active_count", lambda: threads)
    with pool_for(items, size) as pool:
        assert isinstance(pool, Workers) == forks


def test_workers_write_what_threads_write(copy, run):
    arguments = "decode", "--num-threads=3", "--fmllr=true", "--model=exp/tri1_ali/final.mdl", "graph", "data/few"
    subset("data/test", "data/few", 6)
    run("make-graph", "data/lang", "exp/tri1_ali", "graph")
    with start(*arguments, "workers") as process:
        run(*arguments, "threads")
        assert process.wait() == 0
    for name in ("lat.1.gz", "lat.4.gz", "trans.2", "hyp.txt"):
        assert Path("workers", name).read_bytes() == Path("threads", name).read_bytes()


@pytest.mark.parametrize(
    ("whom", "number", "message"),
    [
        ("group", signal.SIGINT, b"interrupted"),
        ("parent", signal.SIGTERM, b"interrupted"),
        ("parent", signal.SIGKILL, b""),
        ("workers", signal.SIGKILL, b"error: a worker process was killed"),
    ],
)
def test_a_stopped_command_takes_its_workers_with_it_and_then_continues(copy, run, whom, number, message):
    *lines, last = (script := Path("data/train/feats.scp")).read_text().splitlines()
    key, path, offset = last.replace(":", " ").split()
    hang = "exec 2>&-; [ -e stuck ] || { touch stuck; while [ ! -e free ]; do sleep 0.05; done; }"
    script.write_text("\n".join([*lines, f"{key} {hang}; tail -c +{int(offset) + 1} {path} |\n"]))
    with start(*ALIGN, "out") as process:
        try:
            while not Path("stuck").exists():
                assert process.poll() is None
                time.sleep(0.01)
            forked = children(process.pid)
            assert len(forked) > 1
            for pid in {"group": [-process.pid], "parent": [process.pid], "workers": forked}[whom]:
                os.kill(pid, number)
            # Standard error ends only once every worker has gone.
            assert process.communicate(timeout=20)[1].startswith(message)
        finally:
            Path("free").touch()
            process.kill()
    assert "Aligned 640 utterances" in run(*ALIGN, "out").out
