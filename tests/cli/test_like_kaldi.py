"""Config files, statuses and presets that a Kaldi user expects."""

from pathlib import Path

import pytest

import kaldi_discrim as kd
from conftest import STAGES
from helpers import model_distance
from kaldi_discrim.cli import update

MODEL, EMPTY = "exp/tri1_ali/final.mdl", "ark:/dev/null"


@pytest.mark.parametrize(
    "text", ["tau = 50\ne\t=\t3", "tau =50; e= 3 # so", "--tau = 50\n--e= 3", "export tau=50 e='3'", 'tau = "50" e = 3']
)
def test_spaces_in_a_config_file(tmp_path, text):
    (tmp_path / "conf").write_text(text)
    given = update.parser().parse([f"--config={tmp_path}/conf", *"abcd"])
    assert (given["tau"], given["e"]) == (50, 3)


def test_a_bad_value_names_its_config_file(run, tmp_path):
    (tmp_path / "conf").write_text("tau = much")
    assert "conf: invalid value for --tau" in run("update", f"--config={tmp_path}/conf", *"abcd", status=1).err


def test_an_empty_archive_gives_the_status_of_kaldis_program(run, copy):
    assert "has no utterances" in run("lattice-to-post", MODEL, EMPTY, EMPTY, "ark:out", status=1).err
    run("rescore", MODEL, EMPTY, EMPTY, "ark:out", status=1)
    run("acc-stats", MODEL, EMPTY, EMPTY, "num", "den", status=1)
    assert "none of the utterances" in run("acc-stats", MODEL, f"ark:{STAGES}/feats.ark", EMPTY, "n", "d", status=1).err
    run("loglikes", MODEL, EMPTY, "ark:out")


def test_acc_stats_takes_all_the_features_and_some_of_the_posteriors(run, copy):
    kd.write_features("ark:all", kd.model_features("data/train", "exp/tri1_ali"))
    posteriors = f"ark:{STAGES}/post.mpfe.txt"
    printed = run("acc-stats", MODEL, "ark:all", posteriors, "num", "den").err
    assert printed == "Done 3 utterances; 637 more have features but no posteriors.\n"
    assert Path("num").exists()
    assert "637 of 640" in run("acc-stats", "--max-skipped=0.1", MODEL, "ark:all", posteriors, "n", "d", status=1).err


def test_update_takes_a_preset_which_options_override(run, copy):
    run("acc-stats", MODEL, f"ark:{STAGES}/feats.ark", f"ark:{STAGES}/post.mpfe.txt", "num", "den")
    run("update", "--preset=kaldi-mmi", "--tau=20", MODEL, "num", "den", "mdl")
    assert model_distance("mdl", STAGES / "ebw_tau20_wtau10.txt.mdl", MODEL) < 1e-3
    assert "must be one of" in run("update", "--preset=classic-mpe", MODEL, "num", "den", "mdl", status=1).err
