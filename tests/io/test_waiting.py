"""A pipe that hangs is named, and a signal ends it and us."""

import os
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import kaldi_discrim as kd
from kaldi_discrim.io import waiting

IMPATIENT = (
    "import signal, sys; from kaldi_discrim import cli; from kaldi_discrim.io import waiting; waiting.PATIENCE = 0.3; "
    "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(cli.main())"
)


@pytest.mark.parametrize(
    ("threads", "number", "location"),
    [
        (1, signal.SIGTERM, "sleep 99 | cat |"),
        (2, signal.SIGTERM, "trap '' TERM; sleep 99 | cat |"),
        (2, signal.SIGINT, "exec >&-; sleep 99 |"),
        (2, signal.SIGTERM, "sleep 99 & |"),
        (2, signal.SIGTERM, "fifo"),
    ],
)
def test_a_hung_feature_pipe_is_named_and_stopped(copy, threads, number, location):
    os.mkfifo("fifo")
    *lines, last = (script := Path("data/train/feats.scp")).read_text().splitlines()
    script.write_text("\n".join([*lines, f"{last.split()[0]} {location}\n"]))
    command = [sys.executable, "-c", IMPATIENT, "train", f"--num-threads={threads}", *copy.train, "out"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert select.select([process.stderr], [], [], 60)[0]
            warning = process.stderr.readline()
            assert warning.startswith("warning: still waiting")
            assert location in warning
            assert location == "fifo" or last.split()[0] in warning
            process.send_signal(number)
            # Standard error ends only once every process that inherited it has gone.
            assert process.communicate(timeout=20)[1].startswith("interrupted")
            assert process.returncode == 130
        finally:
            process.kill()


def test_a_slow_pipe_is_still_read(monkeypatch):
    monkeypatch.setattr(waiting, "PATIENCE", 0.05)
    with pytest.warns(UserWarning, match="still waiting for 'sleep"):
        assert dict(kd.read_alignments("ark:sleep 0.5; echo a 7 |"))["a"].tolist() == [7]
