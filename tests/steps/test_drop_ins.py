"""The drop-in scripts treat their options and config files as Kaldi's do."""

import os
import subprocess
from pathlib import Path

import pytest

from conftest import ROOT
from kaldi_discrim.cli import train
from kaldi_discrim.cli.drop_in import command_line
from kaldi_discrim.steps.copy_steps import script

RELEASED = """\
#!/usr/bin/env bash
# Takes the place of Kaldi's steps/train_{name}.sh, with the same arguments and the same result.
# Any option of `kaldi-discrim train` works too.
#
# Usage: train_{name}.sh [options] <data> <lang> <ali> <denlats> <exp>

echo "$0 $*"
[ -f ./path.sh ] && . ./path.sh
exec kaldi-discrim train --preset kaldi-{name} "$@"
"""


@pytest.fixture
def options(tmp_path, monkeypatch):
    """Runs a script with `config` in the file conf, and returns the options that `train` would be given."""
    monkeypatch.chdir(tmp_path)
    Path("kaldi-discrim").write_text("#!/bin/sh\nshift; printf '%s\\0' \"$@\" >arguments\n")
    Path("kaldi-discrim").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    Path("path.sh").write_text("train_cmd=\"queue.pl -l 'h=b*|c*'\"\n")

    def call(name, config, *arguments):
        Path("conf").write_text(config)
        subprocess.run([ROOT / f"egs/steps/train_{name}.sh", *arguments, *"abcde"], check=True)
        _, *words = command_line(Path("arguments").read_bytes().decode().split("\0")[:-1])
        given = train.parser().parse(words)
        assert [given.pop(place) for place in ("data", "lang", "ali_dir", "denlat_dir", "exp_dir")] == list("abcde")
        assert given.pop("preset") == f"kaldi-{name}"
        return given

    return call


@pytest.mark.parametrize(
    ("name", "config", "arguments", "expected"),
    [
        ("mmi", "export tau=200\nfirst_beam=8\nbeam=4\n", "", {"tau": 200}),
        ("mmi", "cmd=$train_cmd", "", {"cmd": "queue.pl -l 'h=b*|c*'"}),
        ("mmi", "if true; then tau=$((tau / 4)); fi; stage=0", "", {"tau": 100, "stage": 0}),
        ("mmi", "tau=x num_iters=9", "--tau 5 --num_iters=2 --beam 4", {"tau": 5, "num_iters": 2, "beam": 4}),
        (
            "mmi",
            "cancel=false\r\nweight_tau=3\r\n",
            "--drop-frames",
            {"cancel": False, "weight_tau": 3, "drop_frames": True},
        ),
        ("mmi", "# ours\n--lm-scale=0.5\n", "", {"lm_scale": 0.5}),
        ("mmi", "smooth_to_model=false; set -u", "", {}),
        ("mpe", "smooth_to_model=false", "", {"prior": "ml"}),
        ("mpe", "smooth_to_model=false", "--smooth-to-model true", {"prior": "model"}),
        ("mpe", "smooth_to_model=false", "--prior mmi", {"prior": "mmi"}),
        ("mpe", "weight_tau=3 drop_frames=true cancel=false", "--smooth-to-mode false", {}),
        ("smbr", "boost=0.1 one_silence_class=true", "--weight-tau 3", {"one_silence_class": True, "weight_tau": 3}),
    ],
)
def test_a_config_is_shell_and_the_command_line_overrides_it(options, name, config, arguments, expected):
    assert options(name, config, *arguments.split(), "--config", "conf") == expected


def test_the_environment_sets_only_what_kaldis_script_gives_no_default(options, monkeypatch):
    for name, value in {"tau": "1", "stage": "2", "smooth_to_model": "false"}.items():
        monkeypatch.setenv(name, value)
    assert options("mpe", "") == {"prior": "ml"}


def test_a_missing_config_is_an_error(options, capfd):
    with pytest.raises(subprocess.CalledProcessError):
        options("mmi", "", "--config", "nowhere")
    assert "cannot read the config file 'nowhere'" in capfd.readouterr().err


def test_copy_steps_updates_released_scripts_unless_they_were_edited(run, tmp_path):
    for name in ("mmi", "mpe", "smbr"):
        (tmp_path / f"train_{name}.sh").write_text(RELEASED.format(name=name))
    run("copy-steps", tmp_path)
    assert all(path.read_text() == script(path.name) for path in tmp_path.iterdir())
    (tmp_path / "train_mmi.sh").write_text(RELEASED.format(name="mmi") + "# mine\n")
    assert "exists already" in run("copy-steps", tmp_path, status=1).err
