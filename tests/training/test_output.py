"""No command loses a file in the directory that it writes, or changes an input."""

import shutil
from pathlib import Path

import pytest

from conftest import ROOT
from helpers import logged
from kaldi_discrim.cli import train
from kaldi_discrim.criteria import CRITERIA
from kaldi_discrim.dirs.output import claim_output
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import digest
from kaldi_discrim.recipe.demo import unpack
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.training import loop
from kaldi_discrim.training.experiment import load_run

PRESET = ["train", "--preset=kaldi-mpe", "--num-iters=2"]
RECIPE = ["train", "--num-iters=2"]
ALI, OUT = Path("exp/tri1_ali"), Path("exp/out")


def contents(directory):
    return {str(path.relative_to(directory)): digest(path) for path in directory.rglob("*") if path.is_file()}


@pytest.fixture
def old_system(copy):
    """As steps/train_lda_mllt.sh leaves one."""
    OUT.mkdir()
    for name in ("35.mdl", "12.mat", "1.mdl", "tree", "splice_opts", "final.alimdl"):
        (OUT / name).write_text(f"the old {name}")
    (OUT / "final.mdl").symlink_to("35.mdl")
    (OUT / "final.mat").symlink_to("12.mat")
    return contents(OUT)


@pytest.mark.parametrize("fails", [False, True])
def test_a_kaldi_system_is_kept_whole(run, copy, old_system, monkeypatch, fails):
    def fail(*_):
        raise DiscrimError("no update")

    if fails:
        monkeypatch.setattr(loop, "part_way", fail)
    printed = run(*PRESET, *copy.train, OUT, status=int(fails)).err
    if fails:
        assert old_system.items() <= contents(OUT).items()
        assert not (OUT / "0.mdl").exists()
    else:
        assert printed.count("exp/out/.backup/1") == 1
        assert old_system.items() <= (contents(OUT) | contents(OUT / ".backup/1")).items()
        assert not (OUT / "final.mat").exists()
        assert run(*PRESET, *copy.train, OUT).err == ""
        assert (OUT / "35.mdl").exists()


def test_bad_input_leaves_the_old_system_in_place(run, copy, old_system):
    Path("exp/tri1_denlats/lat.2.gz").write_bytes(b"damaged")
    run(*PRESET, *copy.train, OUT, status=1)
    assert old_system.items() <= contents(OUT).items()


@pytest.mark.parametrize("route", ["../out/final.mdl", "../chain", "../linked/final.mdl", "../out/1.mdl"])
def test_an_input_that_links_to_an_output_is_refused_untouched(run, copy, route):
    OUT.mkdir()
    (ALI / "final.mdl").rename(OUT / "1.mdl")
    (OUT / "final.mdl").symlink_to("1.mdl")
    Path("exp/chain").symlink_to("out/final.mdl")
    Path("exp/linked").symlink_to("out")
    (ALI / "final.mdl").symlink_to(route)
    before = contents(Path("exp"))
    assert "would change the input exp/tri1_ali/final.mdl" in run(*PRESET, *copy.train, OUT, status=1).err
    assert contents(Path("exp")) == before


def test_inputs_may_lie_in_the_directory_if_they_do_not_change(run, copy):
    OUT.mkdir()
    for name, target in (("tree", "tree"), ("final.mdl", "35.mdl")):
        (ALI / name).rename(OUT / target)
        (ALI / name).symlink_to(f"../out/{target}")
    before = contents(ALI)
    assert run(*PRESET, *copy.train, OUT).err == ""
    assert contents(ALI) == before
    prior = ["--stage=0", "--prior=fixed", f"--prior-model={OUT}/final.mdl"]
    assert "would change the input" in run(*PRESET, *prior, *copy.train, OUT, status=1).err


def test_fewer_iterations_keep_the_later_models(run, copy):
    run(*PRESET, "--num-iters=3", *copy.train, OUT)
    before = contents(OUT)
    assert ".backup/1" in run(*PRESET, "--num-iters=1", *copy.train, OUT).err
    kept = contents(OUT / ".backup/1")
    assert kept.items() <= before.items()
    assert kept.keys() >= {"2.mdl", "3.mdl", "final.mdl", "run.json", "report.html"}


def test_repeating_or_extending_a_run_needs_no_backup(run, copy):
    for options in (["--num-iters=1"], [], [], ["--num-threads=1"], ["--stage=0"]):
        assert run(*RECIPE, *options, *copy.train, OUT).err == ""
    assert not (OUT / ".backup").exists()


@pytest.mark.parametrize("options", [PRESET, RECIPE])
def test_a_replaced_model_is_trained_again(run, copy, options):
    run(*options, *copy.train, OUT)
    final = digest(OUT / "final.mdl")
    shutil.copy(foreign := copy.kaldi / "tri1_mmi/4.mdl", OUT / "2.mdl")
    assert "2.mdl is not the file that this run wrote" in run(*options, *copy.train, OUT).err
    assert digest(OUT / "final.mdl") == final
    assert contents(OUT / ".backup") == {"1/2.mdl": digest(foreign)}


def test_stage_goes_on_from_a_replaced_model_without_its_history(run, copy):
    run(*PRESET, *copy.train, OUT)
    shutil.copy(copy.kaldi / "tri1_mmi/1.mdl", OUT)
    assert len(logged(run(*PRESET, "--stage=1", *copy.train, OUT).out)) == 1
    assert load_run(OUT).history.first == 1


def test_run_files_of_version_2_still_open(tmp_path):
    shutil.copy(ROOT / "tests/data/run-v2.json", tmp_path / "run.json")
    assert load_run(tmp_path).outputs.keys() == {"0.mdl", "1.mdl", "report.html"}


@pytest.mark.parametrize("command", [["hlda", "--num-iters=1", "--ml-iters=1"], ["full-covariance"]])
def test_other_commands_keep_what_they_replace(run, copy, command):
    run(*command, *copy.train[:3], OUT)
    (OUT / "ali.9.gz").write_text("mine")
    run(*command, *copy.train[:3], OUT)
    assert list(contents(OUT / ".backup")) == ["1/ali.9.gz"]


def test_the_demo_keeps_an_edited_corpus(tmp_path):
    (unpack(tmp_path, Console()) / "data/train/text").write_text("mine")
    unpack(tmp_path, Console())
    assert list(contents(tmp_path / ".backup")) == ["1/corpus/data/train/text"]


def test_backups_never_overwrite(tmp_path):
    for text in (b"a", b"b", b"c"):
        with claim_output("test", tmp_path, Console()) as out:
            out.write("sub/file", b"draft")
            out.write("sub/file", text)
    assert [(tmp_path / name / "sub/file").read_bytes() for name in (".backup/1", ".backup/2", "")] == [
        b"a",
        b"b",
        b"c",
    ]


def test_links_are_moved_and_never_written_through(tmp_path):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (elsewhere / "file").write_text("theirs")
    (directory := tmp_path / "out").joinpath("log").mkdir(parents=True)
    links = {
        "file": "../elsewhere/file",
        "sub": "../elsewhere",
        "log/test.log": "../../elsewhere/file",
        "no": "nowhere",
    }
    for name, target in links.items():
        (directory / name).symlink_to(target)
    with claim_output("test", directory, Console()) as out:
        out.remove("sub/file")
        for name in ("file", "sub/file", "no"):
            out.write(name, b"ours")
    for path in (elsewhere / "file", directory / ".backup/1/file", directory / ".backup/1/sub/file"):
        assert path.read_text() == "theirs"
    assert not (directory / "nowhere").exists()


def test_an_input_within_the_directory_is_never_written(tmp_path):
    (tmp_path / "lang").mkdir()
    claim = claim_output("test", tmp_path, Console(), inputs=[tmp_path / "lang"])
    with claim as out, pytest.raises(DiscrimError, match="would change the input"):
        out.write("lang/G.fst", b"")


def test_help_shows_what_a_plain_run_uses():
    shown = " ".join(train.parser().format_help().split())
    assert all(
        text in shown for text in ("[smbr,mwe:6]", "log-likelihoods [0.05]", "stop sooner [4]", "[by criterion]")
    )
    assert train._MAXIMISES.keys() == CRITERIA.keys()
    assert all(f"{name} {line}" in shown for name, line in train._MAXIMISES.items())


def test_a_run_says_where_it_started_and_what_comes_next(run, copy):
    printed = run("train", "--num-iters=1", *copy.train, OUT).out
    assert printed.index("Before training: validation WER 16.") < printed.index("Iteration 0")
    assert "exp/out/report.html" in printed
    assert "kaldi-discrim decode exp/out/graph <test-data> exp/out/decode" in printed
    report = (OUT / "report.html").read_text()
    assert all(text in report for text in ("% before training, 13.", ">WER (%)</text>", ">Iterations done"))
