"""The spellings of options such as --denlats.beam, the errors that name them, and the order of --help."""

import re
from importlib import import_module
from pathlib import Path

import pytest

import kaldi_discrim as kd
from kaldi_discrim import cli
from kaldi_discrim.cli import decode, train
from kaldi_discrim.steps import train_from_model
from kaldi_discrim.steps.decode import DecodeOptions
from kaldi_discrim.steps.make_denlats import DENLAT_BEAMS
from kaldi_discrim.steps.train_from_model import PreparationOptions
from tiny import DATA

PLACES = {"train": ("data", "lang", "src", "out"), "decode": ("graph", "data", "out")}


@pytest.fixture(autouse=True)
def empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def parsed(command, *words):
    module, options = {"train": (train, PreparationOptions), "decode": (decode, DecodeOptions)}[command]
    return options.of(module.parser().parse_paths([*words, *PLACES[command]])[1])


@pytest.mark.parametrize(
    ("command", "spellings", "keyword"),
    [
        ("train", "denlats.beam denlats-beam denlats_beam denlat-beam denlat_beam", "denlats_beam"),
        ("train", "denlats.lattice-beam denlats.lattice_beam denlat-lattice-beam", "denlats_lattice_beam"),
        ("train", "align.beam align-beam", "align_beam"),
        ("train", "sat.rounds sat-rounds", "sat_rounds"),
        ("decode", "first.beam first-beam first_beam", "first_beam"),
        ("decode", "first.max-active first_max_active", "first_max_active"),
        ("decode", "beam", "beam"),
    ],
)
def test_each_spelling_sets_one_option_and_no_other(command, spellings, keyword):
    expected = parsed(command).by_keyword() | {keyword: 3}
    for name in spellings.split():
        Path("flags").write_text(f"--{name}=3\n")
        Path("assignments").write_text(f"{name}=3\n")
        for words in (f"--{name}=3", f"--{name} 3", "--config=flags", "--config=assignments"):
            assert parsed(command, *words.split()).by_keyword() == expected, (name, words)


def test_the_command_line_overrides_another_spelling_in_a_config_file():
    Path("conf").write_text("denlat_beam=3\n")
    assert parsed("train", "--denlats.beam=4", "--config=conf").denlats.beam == 4


@pytest.mark.parametrize("prefix", ["denlats", "denlat"])
def test_python_keywords(tiny, monkeypatch, prefix):
    def stop(*given):
        raise InterruptedError(given[3])

    monkeypatch.setattr(train_from_model, "_prepare", stop)
    with pytest.raises(InterruptedError) as stopped:
        kd.train(*DATA, "exp/si", "out", align_beam=5, sat=True, sat_rounds=2, **{f"{prefix}_beam": 3})
    (options,) = stopped.value.args
    assert (options.align.beam, options.sat_options.rounds, options.denlats.beam) == (5, 2, 3)
    assert options.denlats.lattice_beam == DENLAT_BEAMS.lattice_beam


@pytest.mark.parametrize(
    ("command", "option", "message"),
    [
        ("train", "--denlat-beam=0", "--denlats.beam must be above 0, not 0"),
        ("train", "--denlats-max-active=many", "--denlats.max-active: invalid int value"),
        ("train", "--sat-rounds=0", "--sat.rounds must be at least 1"),
        ("train", "--align-beam=50", "--align.retry-beam must be 0 or above --align.beam, which is 50"),
        ("train", "--denlats.careful=true", "there is no option --denlats.careful"),
        ("decode", "--first-beam=0", "--first.beam must be above 0"),
        ("decode", "--beam=0", "error: --beam must be above 0"),
    ],
)
def test_an_error_names_the_prefixed_flag(run, command, option, message):
    assert message in run(command, option, *PLACES[command], status=1).err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"denlats_beam": 0}, r"denlats[._]beam must be above 0"),
        ({"denlats_beam": "wide"}, "denlats_beam must be a number"),
        ({"denlats_bean": 3}, "did you mean denlats_beam"),
    ],
)
def test_an_error_in_python_names_the_prefix(options, message):
    with pytest.raises(kd.ArgumentError, match=message):
        kd.train(*PLACES["train"], **options)


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_the_main_options_come_first_in_the_help_and_only_there(command):
    parser = import_module(f"kaldi_discrim.cli.{command.replace('-', '_')}").parser()
    shown = [name.replace("-", "_") for name in re.findall(r"^  --([\w.-]+)", parser.format_help(), re.MULTILINE)]
    assert set(shown[: len(parser._main)]) == set(parser._main)
    assert sorted(shown) == sorted(each.name for each in parser.described)


def test_the_top_help_lists_every_command_in_its_group(run):
    groups = [block.splitlines() for block in run("--help").out.split("\n\n")[1:-1]]
    listed = {title: [line.split()[0] for line in lines] for title, *lines in groups}
    assert listed == {f"{title}:": list(group) for title, group in cli.COMMAND_GROUPS.items()}
    modules = [path for path in Path(cli.__file__).parent.glob("[!_]*.py") if "\ndef parser(" in path.read_text()]
    commands = {path.stem.replace("_", "-") for path in modules} - {*cli._INTERNAL}
    assert sorted(name for names in listed.values() for name in names) == sorted(commands)
