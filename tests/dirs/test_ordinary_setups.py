"""Lang directories, alignments and feature options that Kaldi's scripts make."""

from pathlib import Path

import kaldifst
import numpy as np
import pytest

from kaldi_discrim.arrays import ints
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.features import FeatureSource
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.fst import LexiconFst
from kaldi_discrim.formats.matrix import read_matrix
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.io.text import read_flags, read_symbols
from kaldi_discrim.lattice.graph import Spans

ALL_USED = "train", "--num-iters", 1, "--max-skipped", 0


@pytest.mark.parametrize("criterion", ["mwe", "exact-mpe", "exact-mwe", "cml"])
def test_empty_transcripts_and_alignments_of_one_phone(cases, run, criterion):
    inputs = "data/train_some_empty", "data/lang", "exp/some_empty_ali", "exp/tri1_denlats"
    run(*ALL_USED, "--criterion", criterion, *inputs, "out")


@pytest.mark.parametrize("criterion", ["mwe", "exact-mpe", "cml"])
def test_a_lang_with_a_phone_language_model_for_unknown_words(cases, run, criterion):
    inputs = "data/train", "data/lang_unk", "exp/tri1_ali", "exp/tri1_denlats"
    run(*ALL_USED, "--criterion", criterion, *inputs, "out")


def test_the_unknown_word_is_then_any_one_word_of_phones(cases):
    lang, numbers = Lang(Path("data/lang_unk")), read_symbols(Path("data/lang_unk/phones.txt"))
    labels = ints([numbers[name] for name in ["SIL", "S_B", "B_I", "IY_E", "B_S", "SIL", "EY_S"]])
    phones = Spans(labels, ints(range(7)), ints(range(1, 8)))
    words = lang.lexicon.word_times(lang.word_ids("this that A"), phones)
    assert (words.start.tolist(), words.end.tolist()) == ([1, 4, 6], [4, 5, 7])
    with pytest.raises(BadUtterance):
        lang.lexicon.word_times(lang.word_ids("this A"), phones)


@pytest.mark.parametrize(
    ("cmvn", "deltas"),
    [
        ("", "--truncate=10"),
        ("--config=cmvn.conf", "--config=deltas.conf --delta-window=3"),
        ("--norm-vars=false --config=cmvn.conf --print-args=false", "--verbose=1 --truncate=0"),
        ("--reverse --Norm_Vars --skip-dims=0:2", "--delta-order=0"),
    ],
)
def test_feature_options_give_kaldis_features(cases, kaldi, cmvn, deltas):
    Path("cmvn.conf").write_text("# per speaker\n--norm-vars=true  # as well\n")
    Path("deltas.conf").write_text("--truncate=7\n--delta-window=1\n")
    model, data = Path("exp/tri1_ali"), Path("data/train_10")
    (model / "cmvn_opts").write_text(cmvn)
    (model / "delta_opts").write_text(deltas)
    kaldi(
        f"apply-cmvn {cmvn} --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp scp:{data}/feats.scp ark:- "
        f"| add-deltas {deltas} ark:- ark:kaldi.ark"
    )
    key, expected = next(read_archive(Path("kaldi.ark"), read_matrix))
    stages = ModelDirectory(model).common_stages(DataDirectory(data))
    features = FeatureSource(DataDirectory(data), stages, expected.shape[1], model)
    np.testing.assert_allclose(features(key), expected, rtol=1e-4, atol=1e-3)


def test_options_override_their_config_file_which_must_exist(tmp_path):
    path, config = tmp_path / "splice_opts", tmp_path / "my splice.conf"
    path.write_text(f'--left-context=3 --config="{config}"')
    with pytest.raises(DiscrimError, match=r"splice_opts has --config=.*no such file"):
        read_flags(path)
    config.write_text("--left-context=1\r--right-context=2\r")
    assert read_flags(path) == {"left-context": "3", "right-context": "2"}


def test_the_cost_of_an_unknown_word_passes_over_disambiguation_symbols(tmp_path):
    arcs = "0 1 101 1 0.5\n1 1 5 0 1\n1 2 103 0 0.25\n2\n"
    kaldifst.compile(arcs).write(str(tmp_path / "L.fst"))
    assert LexiconFst(tmp_path / "L.fst", [101, 102, 103]).cost([1], [5, 5]) == 2.75


def test_an_empty_text_is_named(cases, run):
    Path("data/train/text").write_text("")
    assert "data/train/text" in run("train", "--criterion", "cml", *cases.train, "out", status=1).err


def test_a_no_break_space_after_a_key_is_shown(tmp_path):
    (tmp_path / "text").write_bytes("one\xa0A B\n".encode())
    with pytest.raises(BadUtterance, match=r"it has 'one\\xa0A'"):
        DataDirectory(tmp_path).transcript("one")
