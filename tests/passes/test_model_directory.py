"""Which of a model directory's files are chosen, and which are copied. Each file here holds only its own name."""

from pathlib import Path

import pytest

from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.output import claim_output
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.runtime.console import Console
from searching import contents


@pytest.fixture(autouse=True)
def empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def create(folder, names):
    for path in (Path(folder, name) for name in names.split()):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(str(path))
    return ModelDirectory(Path(folder))


@pytest.mark.parametrize(
    ("files", "first_pass", "adaptation", "is_adapted"),
    [
        ("", "final.mdl", "final.mdl", False),
        ("trans.1", "final.mdl", "final.mdl", True),
        ("final.alimdl", "final.alimdl", "final.mdl", True),
        ("trans.1 final.adaptmdl", "final.adaptmdl", "final.adaptmdl", True),
        ("trans.1 adapt.alimdl final.adaptmdl", "adapt.alimdl", "final.adaptmdl", True),
        ("final.alimdl adapt.alimdl final.adaptmdl", "final.alimdl", "final.adaptmdl", True),
    ],
)
def test_the_models_for_adaptation(files, first_pass, adaptation, is_adapted):
    here = create("exp", f"final.mdl {files}")
    elsewhere = create("other", "final.mdl final.alimdl final.adaptmdl").with_model(here.model_path)
    for each in (here, elsewhere):
        assert each.alignment_model.model_path == Path("exp", first_pass)
        assert each.adaptation_model.model_path == Path("exp", adaptation)
        assert each.is_adapted == is_adapted
        assert not each.with_model(Path("exp/final.alimdl")).is_adapted


@pytest.mark.parametrize(
    ("model", "fmpe"),
    [
        ("final.mdl", "final.fmpe"),
        ("3.mdl", "3.fmpe"),
        ("4.mdl", "final.fmpe"),
        ("final.alimdl", None),
        ("adapt.alimdl", None),
        ("final.adaptmdl", None),
    ],
)
def test_the_fmpe_transform_of_a_model(model, fmpe):
    assert create("exp", "final.fmpe 3.fmpe").with_model(Path("exp", model))._fmpe_path == (fmpe and Path("exp", fmpe))


@pytest.mark.parametrize(
    ("files", "model", "iteration", "directory", "chosen"),
    [
        ("exp/final.mdl", None, None, "exp", "exp/final.mdl"),
        ("exp/final.mdl exp/structured.mdl", None, None, "exp", "exp/structured.mdl"),
        ("exp/3.mdl exp/structured.mdl", None, "3", "exp", "exp/3.mdl"),
        ("exp/tree other/tree", "other/x.mdl", "3", "other", "other/x.mdl"),
        ("exp/tree", "other/x.mdl", None, "exp", "other/x.mdl"),
        ("", "other/x.mdl", None, "other", "other/x.mdl"),
    ],
)
def test_the_model_and_features_for_decoding(files, model, iteration, directory, chosen):
    create(".", files)
    found = ModelDirectory.for_decoding(Path("exp/decode"), model, iteration)
    assert (found.directory, found.model_path) == (Path(directory), Path(chosen))


def test_a_decode_directory_with_no_model_above_it():
    with pytest.raises(DiscrimError, match=r"exp/final\.mdl: no such file.*--model"):
        ModelDirectory.for_decoding(Path("exp/decode"), None, None)


SETUP = "tree cmvn_opts delta_opts splice_opts final.mat final.fmpe"
ADAPTATION = "final.alimdl adapt.alimdl final.adaptmdl"
WHOLE = f"{SETUP} {ADAPTATION} final.mdl final.occs full.mat"


def copied(copy, over, **options):
    """Copies into a directory that has some files of another system. Returns where each file there came from."""
    create("out", over)
    with claim_output("test", Path("out"), Console()) as out:
        copy(out, **options)
    return {name: data.decode().removeprefix("exp/") for name, data in contents("out").items()}


@pytest.mark.parametrize(("method", "names"), [("copy_to", WHOLE), ("copy_setup_to", SETUP)])
@pytest.mark.parametrize("files", [f"{WHOLE} 3.mdl trans.1", "final.mdl tree"])
def test_a_copy_has_the_files_of_its_source_and_none_of_another_system(method, names, files):
    expected = {name: name for name in names.split() if name in files.split()}
    assert copied(getattr(create("exp", files), method), names) == expected


@pytest.mark.parametrize(
    ("files", "paired", "expected"),
    [
        ("", True, {"final.adaptmdl": "final.mdl"}),
        ("final.alimdl", True, {"final.alimdl": "final.alimdl", "final.adaptmdl": "final.mdl"}),
        ("final.alimdl", False, {"adapt.alimdl": "final.alimdl", "final.adaptmdl": "final.mdl"}),
        ("adapt.alimdl", True, {"adapt.alimdl": "adapt.alimdl", "final.adaptmdl": "final.mdl"}),
        ("final.alimdl final.fmpe", True, {"final.alimdl": "final.alimdl"}),
        ("final.adaptmdl final.fmpe", True, {"final.adaptmdl": "final.adaptmdl"}),
    ],
)
def test_the_adaptation_models_that_a_new_model_inherits(files, paired, expected):
    assert copied(create("exp", f"final.mdl {files}").copy_adaptation_models_to, ADAPTATION, paired=paired) == expected
