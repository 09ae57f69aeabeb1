"""What reaches the runner of --cmd."""

import os
import subprocess
from pathlib import Path

import pytest

from kaldi_discrim.runtime.runner_words import split_cmd

TRAIN = "train", "--preset=kaldi-mmi", "--num-iters=1"

# Runs an array job here and now. queue.pl puts `-t 1:N <script>` last.
QSUB = """\
#!/usr/bin/env bash
printf '%s\\n' "$@" >qsub_arguments
range=${@: -2:1}
for task in $(seq "${range#*:}"); do SGE_TASK_ID=$task bash "${@: -1}"; done
echo 'Your job-array 1.1-2:1 ("test") has been submitted'
"""


@pytest.mark.parametrize(
    "cmd",
    [
        "queue.pl -l 'hostname=b1*|c*'",
        ' queue.pl\t-q "all.q"  --mem 2G',
        r"queue.pl -l hostname=b1\*\|c\*",
        "queue.pl -l arch=*64* -N it's",
        "/bin/ba[s]h runner",
    ],
)
def test_cmd_is_split_as_the_shell_splits_a_variable(cmd):
    shell = subprocess.check_output(["bash", "-c", 'printf "%s\\n" $1', "-", cmd], text=True)
    assert split_cmd(cmd) == shell.splitlines()


@pytest.mark.parametrize(
    ("cmd", "words"),
    [
        ("'/my tools/run.pl' --max-jobs-run '2'", ["/my tools/run.pl", "--max-jobs-run", "2"]),
        (r"'perl' my\ run.pl", ["perl", "my run.pl"]),
        ('queue.pl --config "conf/my queue.conf"', ["queue.pl", "--config", "conf/my queue.conf"]),
        ("queue.pl -l \"'h=b*|c*'\"", ["queue.pl", "-l", "'h=b*|c*'"]),
    ],
)
def test_quotes_that_kaldi_could_not_use_are_removed(cmd, words):
    assert split_cmd(cmd) == words


@pytest.mark.parametrize("name", ["tau=50+x,déja\u0300", "my (JOB) & 'yours'"])
def test_run_pl_takes_any_directory(recipe, run, name):
    run(*TRAIN, "--cmd=run.pl", *recipe.train, f"exp/{name}")
    assert Path("exp", name, "log/compile.2.log").exists()
    assert not list(Path("exp").glob(".jobs-*"))


def test_queue_pl_passes_quoted_resources_to_qsub(recipe, run, monkeypatch):
    Path("grid").mkdir()
    Path("grid/qsub").write_text(QSUB)
    Path("grid/qsub").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path("grid").resolve()), prepend=os.pathsep)
    Path("exp/a=1, b/q/sync").mkdir(parents=True)  # or queue.pl sleeps
    run(*TRAIN, "--cmd", "queue.pl -l 'hostname=b1*|c*'", *recipe.train, "exp/a=1, b")
    assert "hostname=b1*|c*" in Path("qsub_arguments").read_text().splitlines()
