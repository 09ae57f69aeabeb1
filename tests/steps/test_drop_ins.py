"""The drop-in scripts treat their options and config files as Kaldi's do."""

import os
import subprocess
from pathlib import Path

import pytest

from conftest import ROOT
from kaldi_discrim.cli import align, decode, train, train_ml
from kaldi_discrim.cli.drop_in import command_line
from kaldi_discrim.drop_ins import ml
from kaldi_discrim.drop_ins.scripts import script
from kaldi_discrim.drop_ins.table import DROP_INS
from kaldi_discrim.ml.options import MlOptions
from kaldi_discrim.ml.stages import STAGES
from searching import contents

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
        assert given.pop("max_unknown") == 1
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


def translated(name, *arguments, **config):
    """The options that align or decode is given by a script, and the script's warnings."""
    warnings, row = [], DROP_INS[name]
    command, *words = row.translate(config, [*arguments, *"abcd"[: len(row.positionals.split())]], warnings.append)
    return {"align": align, "decode": decode}[command].parser().parse_paths(words)[1], warnings


@pytest.mark.parametrize(
    ("arguments", "scales"),
    [
        (["--scale-opts", "--acoustic-scale=0.2"], (1, 0.2, 1)),
        (["--scale-opts", ""], (1, 1, 1)),
        (["--scale-opts", "--self_loop_scale=0.3", "--scale-opts=--transition-scale=2"], (2, 1, 1)),
        (["--acwt", "0.5", "--scale-opts", "--self_loop_scale=0.3"], (1, 0.5, 0.3)),
    ],
)
def test_a_scale_that_scale_opts_leaves_out_is_one(arguments, scales):
    given, _ = translated("align_si.sh", *arguments)
    assert (given["transition_scale"], given["acwt"], given["self_loop_scale"]) == scales


def test_decode_extra_opts_win_over_the_scripts_own_options():
    extra = "--beam=5 --acoustic_scale=0.2 --word-determinize=false --allow-partial --minimize=false"
    given, _ = translated("decode.sh", "--beam", "9", "--acwt", "0.1", decode_extra_opts=extra)
    assert (given["beam"], given["acwt"], given["word_determinize"]) == (5, 0.2, False)


@pytest.mark.parametrize(
    ("name", "option", "value", "named"),
    [
        ("align_si.sh", "--scale-opts", "--beam=3", "--beam=3"),
        ("align_si.sh", "--scale-opts", "--acoustic-scale 0.1", "has --acoustic-scale"),
        ("align_fmllr.sh", "--stage", "3", "--stage 3"),
        ("decode.sh", "--decode-extra-opts", "--determinize-lattice=false", "--determinize-lattice=false"),
        ("decode.sh", "--decode-extra-opts", "--minimize", "--minimize"),
        ("decode.sh", "--decode-extra-opts", "--beam-delta=1", "--beam-delta"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(run, name, option, value, named):
    places = "abcd"[: len(DROP_INS[name].positionals.split())]
    assert named in run("drop-in", name, "--", option, value, *places, status=1).err


def test_an_option_that_is_not_needed_here_says_so():
    assert translated("decode_fmllr.sh", "--max-fmllr-jobs", "25")[1] == []
    assert translated("decode_fmllr.sh", max_fmllr_jobs="3")[1][0].startswith("--max-fmllr-jobs has no effect")


def test_a_later_stage_takes_the_first_pass_that_is_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given, warnings = translated("decode_fmllr.sh", "--stage", "1")
    assert "si_dir" not in given
    assert "c.si has no lattices" in warnings[0]
    Path("c.si").mkdir()
    Path("c.si/lat.1.gz").touch()
    assert translated("decode_fmllr.sh", "--stage", "1")[0]["si_dir"] == "c.si"
    assert translated("decode_fmllr.sh", "--stage", "1", si_dir="mine")[0]["si_dir"] == "mine"


def test_kaldis_habits_are_only_defaults(tmp_path):
    (config := tmp_path / "conf").write_text("--max_lmwt=30\n# --min-lmwt=2\n")
    given, _ = translated("decode.sh", f"--config={config}")
    assert (given["min_lmwt"], given["max_lmwt"], given["max_unknown"]) == (7, 30, 1)


def test_scoring_opts_apply_to_our_scoring_if_there_is_no_script(tiny, run):
    def decode_with(opts, status=0):
        places = "graph", "data/small", "exp/si/out"
        return run("drop-in", "decode.sh", "--", "--scoring-opts", opts, *places, status=status)

    decode_with("--min-lmwt 19 --max_lmwt=20 --word-ins-penalty 0.5")
    assert sorted(path.name for path in Path("exp/si/out").glob("wer_*")) == ["wer_19_0.5", "wer_20_0.5"]
    assert "--decode-mbr true" in decode_with("--decode-mbr true", status=1).err


def test_a_lang_directory_may_be_a_link_or_be_made_of_links(tiny, run):
    Path("data/links").mkdir()
    for path in Path("data/lang").iterdir():
        Path("data/links", path.name).symlink_to(f"../lang/{path.name}")
    Path("data/alias").symlink_to("links")
    before = contents("data/lang")
    run("drop-in", "make_denlats.sh", "--", "data/small", "data/alias", "exp/si", "out")
    copied = contents("out/alias")
    assert contents("data/lang") == before
    assert copied.pop("G.fst") != before.pop("G.fst")
    assert copied == before


def for_train_ml(name, *arguments, **config):
    """The options that train-ml is given by a script, and the script's warnings."""
    warnings, places = [], ["a", "b", "c"] if name == "train_mono.sh" else ["70", "90", "a", "b", "c", "d"]
    _, *words = DROP_INS[name].translate(config, [*arguments, *places], warnings.append)
    return train_ml.parser().parse_paths(words)[1], warnings


@pytest.mark.parametrize("name", [name for name in ml.DROP_INS if name != "train_map.sh"])
def test_the_defaults_of_kaldis_training_scripts_are_those_of_train_ml(name):
    variables = DROP_INS[name].variables
    spelled = [f"--{key}={each.default}" for key, each in variables.items() if each.default and key != "cmd"]
    given, warnings = for_train_ml(name, *spelled)
    least, _ = for_train_ml(name)
    stage = STAGES[given["type"]]
    stage.check(given, has_alignments=name != "train_mono.sh")
    assert MlOptions.of(given) == MlOptions.of({**stage.defaults, **least})
    assert given["write_graphs"]
    assert warnings == []


@pytest.mark.parametrize(
    ("name", "arguments", "config", "expected"),
    [
        (
            "mono",
            ["--cmvn-opts", "--skip-dims=0"],
            {"norm_vars": "true"},
            {"cmvn_opts": "--norm-vars=true --skip-dims=0"},
        ),
        ("mono", ["--norm-vars", "false"], {"norm_vars": "true"}, {"cmvn_opts": ""}),
        ("mono", ["--regular-beam", "8", "--boost_silence", "1.25"], {"beam": "3"}, {"beam": 8, "boost_silence": 1.25}),
        ("deltas", ["--norm-vars", "true"], {}, {"cmvn_opts": "--norm-vars=true", "num_leaves": 70, "totgauss": 90}),
        ("deltas", ["--context-opts", "--context-width=5 --central-position=2"], {}, {"context_width": 5}),
        ("deltas", ["--cluster-thresh", "-2", "--realign-iters", ""], {}, {"cluster_thresh": -2, "realign_iters": ""}),
        (
            "lda_mllt",
            ["--splice-opts", "--left-context=3"],
            {"dim": "9"},
            {"splice_opts": "--left-context=3", "dim": 9},
        ),
        ("lda_mllt", [], {"mllt_iters": ""}, {"mllt_iters": ""}),
        ("sat", ["--stage", "-10", "--exit-stage", "5", "--train-tree", "false"], {}, {"train_tree": False}),
    ],
)
def test_the_variables_of_kaldis_training_scripts(name, arguments, config, expected):
    given, _ = for_train_ml(f"train_{name}.sh", *arguments, **config)
    assert {key: given[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("train_sat.sh", "--phone-map", "map"),
        ("train_sat.sh", "--tree-stats-opts", "--var-floor=1"),
        ("train_sat.sh", "--cluster-phones-opts", "--pdf-class-list=0"),
        ("train_sat.sh", "--compile-questions-opts", "--num-iters-refine=2"),
        ("train_sat.sh", "--exit-stage", "0"),
        ("train_deltas.sh", "--context-opts", "--ci-phones=1"),
        ("align_fmllr_lats.sh", "--max-active", "100"),
        ("align_fmllr_lats.sh", "--scale-opts", "--acoustic-scale=1"),
    ],
)
def test_what_training_and_lattices_lack_is_refused_by_name(run, name, option, value):
    places = "123456"[: len(DROP_INS[name].positionals.split())]
    assert run("drop-in", name, "--", option, value, *places, status=1).err.startswith(f"error: {option} ")


def test_the_final_beam_is_for_the_lattices_alone(passes, run):
    places = "data/small", "data/lang", "exp/si", "out"
    run("drop-in", "align_fmllr_lats.sh", "--", "--beam", "8", "--final-beam", "50", *places)
    first, _, last = (ran.task.options for ran in passes)
    assert (first.search.beam, first.search.retry_beam, first.lattices) == (8, 40, False)
    assert (last.search.beam, last.search.retry_beam, last.lattices, last.lattice_beam) == (50, 0, True, 50)
