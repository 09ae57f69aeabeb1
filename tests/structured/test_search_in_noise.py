"""align, make-denlats and decode with VTS, and decode with a structured model."""

import random
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from conftest import ROOT, enter
from fuzz import damaged
from helpers import word_errors
from kaldi_discrim.dirs.vts import recorded_vts
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.structured.acoustics import Vts
from kaldi_discrim.structured.vts import Cepstra
from searching import contents, entries, share_of_same_pdfs, subset, word_sequences

CLEAN = "exp/clean_ali"
RECORD = ROOT / "tests/data/vts_opts-v1"
RUNNER = f"--cmd={sys.executable} {ROOT / 'tests/runner.py'}"


@pytest.fixture
def noisy(run, monkeypatch, tmp_path):
    """A folder with a little of noisy AN4, as train and test, and a graph."""
    enter("an4", monkeypatch)
    subset("data/train_noisy", tmp_path / "train", 40)
    subset("data/test_noisy", tmp_path / "test", 8)
    run("make-graph", "data/lang", CLEAN, tmp_path / "graph")
    return tmp_path


@pytest.fixture
def structured(run, copy):
    """A model in exp/structured that has moved from its HMMs, a graph, and data/small."""
    run("train-structured", "--num-iters=3", "--held-out=0", *copy.train, "exp/structured")
    run("make-graph", "data/lang", "exp/structured", "graph")
    return subset("data/test", "data/small", 4)


def log_likelihood(printed):
    return float(printed.out.partition("log-likelihood of ")[2].split()[0])


def replace_features(data, changes):
    features = dict(kd.read_features(f"scp:{data}/feats.scp"))
    kd.write_features(f"ark,scp:{data}/changed.ark,{data}/feats.scp", features | changes(features))


def test_vts_halves_the_errors_of_a_clean_model_and_its_passes_raise_the_likelihood(run, noisy):
    decode = "decode", f"--model={CLEAN}/final.mdl", "--lmwt=14", noisy / "graph", noisy / "test", noisy / "out"
    plain, guessed, estimated = (run(*decode, *more) for more in ([], ["--vts", "--vts-passes=0"], ["--vts"]))
    assert log_likelihood(plain) < log_likelihood(guessed) < log_likelihood(estimated)
    assert word_errors(estimated.out)[0] < word_errors(plain.out)[0] / 2
    assert "up to date" in run(*decode, "--vts", "--vts-passes=4").out


def test_vts_brings_alignments_nearer_to_those_of_the_clean_speech(run, noisy):
    shares = []
    for vts in (True, False):
        run("align", f"--vts={vts}", noisy / "train", "data/lang", CLEAN, noisy / "ali")
        shares.append(share_of_same_pdfs(noisy / "ali", CLEAN, f"{CLEAN}/final.mdl"))
        assert recorded_vts(noisy / "ali") == (Vts() if vts else None)
    assert shares[0] > shares[1] + 0.1


def test_the_whole_job_follows_the_vts_of_its_alignments(run, noisy):
    train, ali, denlats, out = (noisy / name for name in ("train", "ali", "denlats", "out"))
    run("align", "--vts", "--vts-passes=1", "--vts-power=0.6", train, "data/lang", CLEAN, ali)
    run("make-denlats", train, "data/lang", ali, denlats)
    assert "up to date" in run("make-denlats", "--vts", "--vts-power=0.6", train, "data/lang", ali, denlats).out
    run("train-structured", "--vat-iters=1", "--num-iters=2", "--held-out=0", train, "data/lang", ali, denlats, out)
    assert recorded_vts(out) == Vts(Cepstra(power=0.6), 1)

    decode = "decode", "--lmwt=14", noisy / "graph", noisy / "test"
    alone, without = (run(*decode, "--iter=final", *more, out / "hmms") for more in ([], ["--vts=false"]))
    assert word_errors(alone.out)[0] < word_errors(without.out)[0]
    decoded = run(*decode, "--nj=2", "--num-threads=3", out / "decode")
    scored = run("score", "--lmwt=14", noisy / "test", "data/lang", out / "decode", out)
    assert word_errors(decoded.out) == word_errors(scored.out)
    run(*decode, "--nj=2", RUNNER, out / "jobs")
    assert contents(out / "jobs") == contents(out / "decode")

    plain = run(
        "train-structured", "--vts=false", "--num-iters=0", "--held-out=0", train, "data/lang", ali, denlats, out
    )
    assert "vts_opts says that the model needs VTS" in plain.err
    assert recorded_vts(out) is None


def test_odd_utterances_under_vts_are_decoded_or_named(run, noisy):
    short, constant, broken, *rest = read_mapping(noisy / "test/feats.scp")
    changes = {short: lambda x: x[:1], constant: np.zeros_like, broken: lambda x: x * np.nan}
    replace_features(noisy / "test", lambda features: {key: how(features[key]) for key, how in changes.items()})
    options = "--vts", "--vts-passes=1", f"--model={CLEAN}/final.mdl"
    run("decode", *options, noisy / "graph", noisy / "test", noisy / "out")
    lattices = entries(noisy / "out", "lat")
    assert lattices.keys() == {short, constant, *rest}
    assert all(np.isfinite(lattice.acoustic_cost).all() for lattice in lattices.values())
    assert "not finite" in read_mapping(noisy / "out/log/warnings.txt")[broken]


def test_what_vts_cannot_take_is_refused_before_anything_is_written(run, copy):
    run("make-graph", "data/lang", "exp/tri1_ali", "graph")
    inputs = "data/test", "data/lang", "exp/tri1_ali", "out"
    decode = "decode", "--model=exp/tri1_ali/final.mdl", "graph", "data/test", "out"
    for command in (("align", *inputs), ("make-denlats", *inputs), decode):
        assert "does not say --norm-means=false" in run(*command, "--vts", status=1).err
        assert "need --vts true" in run(*command, "--vts-passes=2", status=1).err
    assert "needs --vts true" in run("train-structured", "--vat-iters=1", *copy.train, "out", status=1).err
    Path("exp/tri1_ali/cmvn_opts").write_text("--norm-means=false")
    for command in (("align", *inputs), decode):
        assert "cannot have fMLLR too" in run(*command, "--vts", "--fmllr", status=1).err
    assert not list(Path().glob("out*"))


def test_a_record_of_version_1_is_read_and_a_damaged_one_is_named(tmp_path):
    path, rng = Path(shutil.copy(RECORD, tmp_path / "vts_opts")), random.Random(0)
    assert recorded_vts(tmp_path) == Vts(Cepstra(24, 13, 20, 0.75), 2)
    for old, new in (("version=1", "version=2"), ("0.75", "7"), ("--vts-passes=2", ""), ("=24", "=x")):
        path.write_text(RECORD.read_text().replace(old, new))
        with pytest.raises(DiscrimError, match="vts_opts"):
            recorded_vts(tmp_path)
    for _ in range(100):
        path.write_bytes(damaged(RECORD.read_bytes(), rng))
        with suppress(DiscrimError):
            recorded_vts(tmp_path)


def test_a_structured_model_decodes_as_it_rescores_the_lattices_of_its_hmms(run, structured):
    cut = structured[0]  # within a phone
    replace_features("data/small", lambda features: {cut: features[cut][:2]})
    decode = "decode", "--lmwt=14", "graph", "data/small"
    run(*decode, "--iter=final", "exp/structured/hmms")
    assert "end mid-sentence" in run(*decode, "exp/structured/decode").err
    kd.write_features("ark:feats", kd.model_features("data/small", "exp/structured"))
    run("rescore", "exp/structured", "ark:gunzip -c exp/structured/hmms/lat.*.gz |", "ark:feats", "ark:rescored")

    ours, first = entries("exp/structured/decode", "lat"), entries("exp/structured/hmms", "lat")
    assert ours.keys() == first.keys() == {*structured}
    for key, expected in kd.read_lattices("ark:rescored"):
        assert word_sequences(ours[key], 0.1, 5) == pytest.approx(word_sequences(expected, 0.1, 5), abs=1e-2)
    assert read_mapping(Path("exp/structured/decode/hyp.txt")) != read_mapping(Path("exp/structured/hmms/hyp.txt"))
