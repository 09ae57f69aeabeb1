"""What the commands take from the small files of their inputs, and what they leave of another program's output."""

import shutil
from pathlib import Path

import pytest

from tiny import DATA

ALIGN = "align", "--nj=1", *DATA, "exp/si", "out"
DECODE = "decode", "--nj=1", "--model=exp/si/final.mdl", "graph", "data/small", "out"
DENLATS = "make-denlats", "--nj=1", *DATA, "exp/si", "out"


def leave(*names):
    for name in names:
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_text("another program's")


@pytest.mark.parametrize(
    ("command", "stale"),
    [
        (ALIGN, ["ali.2.gz", "trans.1", "trans.2", "final.alimdl", "final.mat", "final.fmpe", "vts_opts"]),
        ((*ALIGN, "--transform-dir=exp/ali"), ["trans.2", "trans.3"]),
        (DECODE, ["lat.2.gz", "trans.1", "wer_30", "scoring/7.tra", "scoring_kaldi/best_wer"]),
        (DENLATS, ["lat.2.gz", "final.mat"]),
    ],
)
def test_files_that_would_be_taken_for_part_of_the_result_go_to_the_backup(tiny, run, command, stale):
    leave(*stale, "notes")
    run(*command)
    assert [name for name in (*stale, "notes") if Path("out", name).exists()] == ["notes"]
    assert all(Path("out/.backup/1", name).exists() for name in stale)


def test_a_scoring_scripts_files_stay_while_the_lattices_do(tiny, run):
    run(*DECODE)
    leave("scoring_kaldi/best_wer")
    run(*DECODE)
    assert Path("out/scoring_kaldi/best_wer").exists()


def test_alignments_pass_on_their_noise_compensation(tiny, run):
    run("align", "--vts=true", "--vts-passes=1", "data/plain", "data/lang", "exp/plain", "out")
    assert "--vts-passes=1\n" in Path("out/vts_opts").read_text()


def test_times_follow_the_frame_shift(tiny, run):
    def durations():
        run(*ALIGN, "--ctm=true")
        return [float(line.split()[3]) for line in Path("out/words.ctm").read_text().splitlines()]

    usual = durations()
    Path("data/small/frame_shift").write_text("0.03\n")
    assert durations() == pytest.approx([3 * duration for duration in usual])


@pytest.mark.parametrize("command", [ALIGN, DECODE, DENLATS, ("make-graph", "data/lang", "exp/si", "out")])
def test_a_model_of_other_phones_is_refused(tiny, run, command):
    phones = Path("exp/si/phones.txt")
    phones.write_text(Path("data/lang/phones.txt").read_text().replace("_B ", "_X ", 1))
    assert f"{phones} differs" in run(*command, status=1).err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("command", "unfinished"),
    [
        (ALIGN, "exp/si"),
        (("make-graph", "data/lang", "exp/si", "out"), "exp/si"),
        ((*DECODE, "--transform-dir=exp/ali"), "exp/ali"),
        (("score", *DATA, "exp/si/decode", "exp/si"), "exp/si/decode"),
    ],
)
def test_a_directory_between_two_results_is_not_read(tiny, run, command, unfinished):
    Path(unfinished, ".publishing.json").write_text("[[], []]")
    assert f"{unfinished} is only partly written" in run(*command, status=1).err


@pytest.mark.parametrize(
    ("option", "original", "other"),
    [("--prior-model", "exp/si/final.mdl", "exp/si/3.mdl"), ("--lm", "data/lang/G.fst", "lats/lang/G.fst")],
)
def test_a_run_does_not_continue_once_a_file_that_an_option_names_has_changed(tiny, run, option, original, other):
    run("make-denlats", "--transform-dir=exp/ali", *DATA, "exp/ali", "lats")
    train = "train", "--preset=kaldi-mpe", "--prior=fixed", f"{option}=given", *DATA, "exp/ali", "lats", "out"
    shutil.copy(original, "given")
    run(*train, "--num-iters=1")
    shutil.copy(other, "given")
    assert f"{option} changed" in run(*train, "--num-iters=2", status=1).err


def test_a_decode_does_not_replace_its_mfcc_config(tiny, run):
    Path("out").mkdir()
    shutil.copy("mfcc.conf", "out/hyp.txt")
    options = "--vts", "--vts-passes=0", "--mfcc-config=out/hyp.txt", "--model=exp/plain/final.mdl", "--lmwt=10"
    assert "would change the input out/hyp.txt" in run("decode", *options, "graph", "data/plain", "out", status=1).err
    assert Path("out/hyp.txt").read_text() == Path("mfcc.conf").read_text()


def test_a_run_does_not_continue_from_other_speaker_transforms(tiny, run):
    train = "train", "--held-out=0", "--transform-dir=exp/ali", *DATA, "exp/si", "out"
    run(*train, "--num-iters=1")
    run("align", "--fmllr", "--fmllr-update-type=diag", *DATA, "exp/si", "exp/ali")
    assert "<src-dir>" in run(*train, "--num-iters=2", status=1).err
