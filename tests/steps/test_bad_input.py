"""Faulty experiments give one clear error, and merely unusual ones give the same model as clean ones."""

import gzip
import os
import shutil
from dataclasses import replace
from pathlib import Path

import kaldiio
import numpy as np
import pytest

from conftest import enter
from helpers import model_distance, rewrite
from kaldi_discrim.features.transforms import Projection
from kaldi_discrim.formats.alignment import read_alignment, write_alignment
from kaldi_discrim.formats.lattice import read_lattice, write_lattice
from kaldi_discrim.formats.model import load_model, save_model
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.io.tables import write_table
from kaldi_discrim.lattice.lattice import FINAL
from toy import Toy, make_lattice

ALI, LATS = "exp/tri1_ali", "exp/tri1_denlats"
QUICK = ["train", "--preset=kaldi-mpe", "--num-iters=1"]
NEEDED = [
    *(f"data/train/{name}" for name in ("feats.scp", "cmvn.scp", "utt2spk", "raw_mfcc_train.2.ark", "cmvn_train.ark")),
    *("data/lang/phones.txt", "data/lang/phones/silence.csl"),
    *(f"{ALI}/final.mdl", f"{ALI}/ali.2.gz", f"{ALI}/tree", f"{LATS}/lat.2.gz"),
]


@pytest.fixture
def fails(run, copy):
    def call(*options):
        error = run(*QUICK, *options, *copy.train, "exp/out", status=1).err
        assert error.startswith("error: ")
        assert error.count("error: ") == 1
        assert not Path("exp/out/final.mdl").exists()
        return error

    return call


@pytest.mark.parametrize("name", NEEDED)
def test_a_missing_file_is_named(fails, name):
    os.remove(name)
    assert name in fails()


@pytest.mark.parametrize("name", [name for name in NEEDED if name.endswith((".ark", ".gz", ".mdl"))])
def test_a_truncated_file_is_named(fails, name):
    os.truncate(name, os.path.getsize(name) * 2 // 3)
    error = fails()
    assert name in error
    assert "truncated" in error


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        (f"{ALI}/delta_opts", "--delta-order=3", "expects 39 features per frame, but data/train gives 52"),
        (f"{ALI}/delta_opts", "--truncate=3", "gives 9 (13 in feats.scp, truncated to 3"),
        (f"{ALI}/delta_opts", "--delta-size=3", "--delta-size is not supported"),
        (f"{ALI}/cmvn_opts", "--norm-vars=maybe", "cmvn_opts: --norm-vars"),
        (f"{ALI}/final.mat", "[ 1 2 \n 3 4 ]", "final.mat gives 2"),
        (f"{ALI}/final.mat", "[" + "1 2\n" * 39 + "]", "gives 117 (13 in feats.scp, spliced over 9 frames)"),
        (f"{ALI}/final.alimdl", "", "speaker-adapted"),
        (f"{ALI}/final.mdl", "<Nnet3> input-node", "it is an nnet3 neural model"),
        (f"{ALI}/num_jobs", "two", "num_jobs"),
        (f"{LATS}/phones.txt", "<eps> 0\nSIL 2\n", "tri1_denlats/phones.txt differs"),
        (f"{LATS}/lat.1.gz", "train00-00 [ 1 2 ]", "it is an archive of vectors"),
        ("data/train/feats.scp", "", "is empty"),
        ("data/train/feats.scp", "a x\na y", "a is listed twice"),
        ("data/train/feats.scp", "train00-00 false |", "status 1"),
    ],
)
def test_a_mismatched_file_is_explained(fails, name, contents, message):
    Path(name).write_text(contents)
    assert message in fails()


def test_a_model_from_another_tree(fails, tmp_path):
    model = Toy(tmp_path / "toy", 0).model
    gmms = replace(model.gmms, means=np.tile(model.gmms.means, 13), variances=np.tile(model.gmms.variances, 13))
    save_model(f"{ALI}/final.mdl", replace(model, gmms=gmms))
    error = fails()
    assert "640 of 640 utterances" in error
    assert f"{ALI}/final.mdl lacks: is it from another tree?" in error


def test_word_criteria_say_what_they_lack(fails):
    os.remove("data/lang/phones/word_boundary.int")
    assert "word_boundary.int is missing" in fails("--criterion=mwe")


@pytest.mark.parametrize("name", ["data/lang/phones/word_boundary.int", "data/train/text"])
def test_the_default_does_without_words(run, copy, name):
    os.remove(name)
    assert (
        f"phones alone, with --criterion smbr,mpe:2: there is no {name}"
        in run("train", "--num-iters=1", *copy.train, "out").err
    )


def test_a_repeated_lattice(fails):
    shutil.copy(f"{LATS}/lat.1.gz", f"{LATS}/lat.2.gz")
    assert "lat.2.gz has a second lattice for train00-00" in fails()


def test_an_input_directory_is_never_the_output(run, copy):
    assert "one of the inputs" in run(*QUICK, *copy.train, f"{ALI}/../tri1_ali", status=1).err
    assert not Path(f"{ALI}/log").exists()


def test_a_speaker_adapted_model_needs_its_transforms(run, monkeypatch, tmp_path):
    an4 = enter("an4", monkeypatch, "tri3")
    shutil.copytree(an4.train[2], tmp_path / "ali", ignore=shutil.ignore_patterns("trans.2"))
    assert (
        "trans.2: no such file"
        in run(*QUICK, *an4.train[:2], tmp_path / "ali", an4.train[3], tmp_path / "out", status=1).err
    )


def test_unusable_utterances_are_skipped_counted_and_listed(run, fails, copy):
    def spoil_lattices(lattices):
        lattices["train00-00"] = replace(
            make_lattice([(0, FINAL, 0, 0, [])]).take(np.zeros(0, int)), num_states=0, start=-1
        )
        lattices["train00-01"] = make_lattice([(0, 0, 1, 0, [1]), (0, FINAL, 0, 0, [])])
        lattices["train00-02"] = lattices["train00-03"]
        del lattices["train00-03"]

    def spoil_alignments(alignments):
        del alignments["train00-04"]
        alignments["train00-05"] = alignments["train00-05"][:-1]

    rewrite(f"{LATS}/lat.1.gz", read_lattice, write_lattice, spoil_lattices)
    rewrite(f"{ALI}/ali.1.gz", read_alignment, write_alignment, spoil_alignments)
    table = dict(line.split() for line in Path("data/train/feats.scp").read_text().splitlines())
    kaldiio.save_mat("nan.mat", kaldiio.load_mat(table["train00-06"]) * np.nan)
    table["train00-06"] = "nan.mat"
    del table["train00-07"]
    Path("data/train/feats.scp").write_text("".join(f"{key} {place}\n" for key, place in table.items()))

    assert "8 of 640 utterances cannot be used" in fails("--max-skipped=0.01")
    assert "skipped 8 of 640" in run(*QUICK, *copy.train, "exp/out").err
    reasons = [
        "lat.1.gz is empty",
        "cycle",
        "frames, but",
        "no lattice",
        "no alignment",
        "frames, but",
        "not finite",
        "no features",
    ]
    listed = sorted(Path("exp/out/log/skipped.txt").read_text().splitlines())
    assert [reason in line for reason, line in zip(reasons, listed, strict=True)] == [True] * 8


def other_job_counts_in_another_order():
    lattices = [entry for job in (2, 1) for entry in read_archive(Path(f"{LATS}/lat.{job}.gz"), read_lattice)][::-1]
    for job, part in enumerate((lattices[::2], [], lattices[1::2]), 1):
        write_table(Path(f"{LATS}/lat.{job}.gz"), part, write_lattice)
    Path(f"{LATS}/num_jobs").write_text("3")


def text_forms():
    save_model(f"{ALI}/final.mdl", load_model(f"{ALI}/final.mdl"), binary=False)
    rewrite(f"{LATS}/lat.1.gz", read_lattice, write_lattice, lambda _: None, binary=False)
    rewrite(f"{ALI}/ali.1.gz", read_alignment, write_alignment, lambda _: None, binary=False)
    for path in map(Path, (f"{LATS}/lat.1.gz", f"{ALI}/ali.1.gz")):
        path.write_bytes(gzip.compress(gzip.decompress(path.read_bytes()).replace(b"\n", b"\r\n").rstrip()))


def plain_lattices():
    rewrite(
        f"{LATS}/lat.2.gz", read_lattice, lambda w, lattice: write_lattice(w, lattice, compact=False), lambda _: None
    )


def files_saved_on_windows():
    for path in (*Path("data/train").iterdir(), *Path("data/lang").rglob("*"), Path(f"{ALI}/num_jobs")):
        if path.is_file() and path.suffix not in (".ark", ".fst"):
            lines = path.read_bytes().replace(b" ", b" \t").splitlines()
            path.write_bytes(b"\xef\xbb\xbf" + b"\r\n\r\n".join(lines))


def spaces_in_paths_and_statistics_by_utterance():
    Path("data/train/cmvn_train.ark").rename("my stats.ark")
    places = dict(line.split() for line in Path("data/train/cmvn.scp").read_text().splitlines())
    speakers = (line.split() for line in Path("data/train/utt2spk").read_text().splitlines())
    lines = (f"{key} my stats.ark:{places[speaker].split(':')[1]}\n" for key, speaker in speakers)
    Path("data/train/cmvn.scp").write_text("".join(lines))


def deltas_as_a_matrix_with_offsets_and_transforms_by_utterance():
    kaldiio.save_mat(f"{ALI}/final.mat", np.column_stack((2 * Projection.deltas(13, 2, 2).matrix, np.ones(39))))
    keys = [line.split()[0] for line in Path("data/train/utt2spk").read_text().splitlines()]
    for job in (1, 2):
        kaldiio.save_ark(
            f"{ALI}/trans.{job}", dict.fromkeys(keys[job - 1 :: 2], np.column_stack((np.eye(39), -np.ones(39))) / 2)
        )


@pytest.mark.parametrize(
    "change",
    [
        other_job_counts_in_another_order,
        text_forms,
        plain_lattices,
        files_saved_on_windows,
        spaces_in_paths_and_statistics_by_utterance,
        deltas_as_a_matrix_with_offsets_and_transforms_by_utterance,
    ],
)
def test_ordinary_input_gives_the_same_model(run, copy, change):
    change()
    assert not run(*QUICK, *copy.train, "exp/out").err
    assert model_distance("exp/out/1.mdl", copy.kaldi / "tri1_mpfe/1.mdl", "exp/out/0.mdl") < 1e-3


@pytest.mark.parametrize("encoding", ["utf-8", "gbk", "latin-1"])
def test_words_in_any_encoding(run, copy, encoding):
    word = ("é\xa0ÿ" if encoding == "latin-1" else "八\u3000个").encode(encoding)
    for path in map(Path, ("data/lang/words.txt", "data/test/text")):
        path.write_bytes(path.read_bytes().replace(b"EIGHT", word))
    assert "[ 208 / 1332," in run("score", "--lmwt=14", *copy.test, ALI).out


def test_unknown_words_and_empty_transcripts_are_scored_as_compute_wer_does(run, copy):
    path = Path("data/test/text")
    first, *rest = path.read_text().splitlines()
    path.write_text("\n".join([first.split()[0], *(f"{line} NEVER" for line in rest)]))
    errors, words = map(int, run("score", "--lmwt=14", *copy.test, ALI).out.replace(",", "").split()[3:6:2])
    assert words == 1332 - 6 + len(rest)
    assert errors > 208 + len(rest) // 2


def test_what_might_go_unnoticed_draws_a_warning(run, copy):
    Path("other").mkdir()
    shutil.copy(f"{ALI}/final.mdl", "other")
    assert "see --feature-dir" in run("score", "--lmwt=14", *copy.test, "other").err
    assert "kept the old final.mdl in other/.backup/1" in run(*QUICK, *copy.train, "other").err
    warnings = [run("full-covariance", f"--off-diagonal-tau={tau}", *copy.train[:3], "full").err for tau in (9, 99)]
    assert ["kept the old final.mdl" in each for each in warnings] == [False, True]
    assert run("train", "data/trian", *copy.train[1:], "out", status=1).err == "error: data/trian: no such directory\n"
