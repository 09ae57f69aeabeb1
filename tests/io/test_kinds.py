"""A file of the wrong kind is called what it is, and no message carries a control character."""

import bz2
import lzma
import pickle
import tarfile
import wave
import zipfile
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from conftest import STAGES
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.formats.accumulators import Accumulators, write_accumulators
from kaldi_discrim.io.locations import save_to
from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.runtime.console import Logged

MODEL = Path("exp/tri1_ali/final.mdl")
READERS = {
    "matrices": kd.read_features,
    "alignments": kd.read_alignments,
    "lattices": kd.read_lattices,
    "posteriors": kd.read_posteriors,
}


def called(kind, path):
    for read in READERS.values():
        with pytest.raises(kd.DiscrimError, match=f"{path.name}: expected an archive of .*, but it is .*{kind}"):
            list(read(path))
    if kind != "GMM model":
        for place in (path, f"cat {path} |"):
            with pytest.raises(kd.DiscrimError, match=f"expected a GMM model, but it is .*{kind}"):
                kd.load_model(place)


@pytest.mark.parametrize(
    ("kind", "contents"),
    [
        ("a matrix", b"\0BFM \4\1\0\0\0\4\1\0\0\0\0\0\x80?"),
        ("a matrix", b" [\n  1.5 2\n  3 4 ]\n"),
        ("a vector", b" [ 1.5 2 ]\n"),
        ("an scp file", b"a raw.ark:12\nb raw.ark:99\n"),
        ("an scp file", b"a sox a.flac -t wav - |\n"),
        ("UBM", b"\0B<DiagGMM> <GCONSTS> FV \4\1\0\0\0"),
        ("nnet1", b"\0B<Nnet> <AffineTransform> \4\1\0\0\0"),
        ("nnet3", b"\0B<Nnet3> \ninput-node name=input dim=40\n"),
        ("bzip2", bz2.compress(b"data")),
        ("xz", lzma.compress(b"data")),
        ("pickle", pickle.dumps({"a": [1, 2]})),
        ("HTML", b"<!DOCTYPE html>\n<html><body>Not found</body></html>\n"),
        ("Git LFS", b"version https://git-lfs.github.com/spec/v1\noid sha256:0f\nsize 3\n"),
    ],
)
def test_contents_are_named(tmp_path, kind, contents):
    (path := tmp_path / "file").write_bytes(contents)
    called(kind, path)


def test_containers_are_named(tmp_path):
    np.save(tmp_path / "x.npy", np.ones(3))
    np.savez(tmp_path / "x.npz", a=np.ones(3))
    for name, member in (("x.zip", "final.mdl"), ("x.pt", "archive/data.pkl")):
        with zipfile.ZipFile(tmp_path / name, "w") as file:
            file.writestr(member, "data")
    with tarfile.open(tmp_path / "x.tar", "w") as file:
        file.add(tmp_path / "x.npy", "x.npy")
    with wave.open(str(tmp_path / "x.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(bytes(99))
    for suffix, kind in {"npy": "npy", "npz": "npz", "zip": "zip", "pt": "PyTorch", "tar": "tar", "wav": "WAV"}.items():
        called(kind, tmp_path / f"x.{suffix}")
        with pytest.raises(kd.DiscrimError, match=f"expected text, but it is .*{kind}"):
            read_mapping(tmp_path / f"x.{suffix}")


def test_kaldis_objects_are_named(demo, tmp_path):
    called("GMM model", MODEL)
    called("tree", Path("exp/tri1_ali/tree"))
    called("an FST", Path("data/lang/G.fst"))
    model = kd.load_model(MODEL)
    for binary in (True, False):
        accumulators = Accumulators(model.gmms.offsets, kd.Statistics.zeros(model))
        save_to(str(path := tmp_path / "stats"), write_accumulators, accumulators, binary)
        called("accumulators", path)
    head = MODEL.read_bytes().split(b"<DIMENSION>")[0]
    for kind, rest in (("nnet3", b"<Nnet3> \n"), ("nnet2", b"<Nnet> <NumComponents> \4\1\0\0\0")):
        path.write_bytes(head + rest)
        called(kind, path)
    for kind, contents in (("only a transition model", head), ("it is empty", b""), ("truncated", head[:999])):
        path.write_bytes(contents)
        with pytest.raises(kd.DiscrimError, match=kind):
            kd.load_model(path)
    with pytest.raises(kd.DiscrimError, match="a directory"):
        kd.load_model(tmp_path)


@pytest.mark.parametrize("form", ["ark", "ark,t"])
def test_archives_are_told_apart(demo, tmp_path, form):
    kd.write_features(f"{form}:{tmp_path}/matrices", kd.read_features(STAGES / "raw.ark"))
    kd.write_alignments(f"{form}:{tmp_path}/alignments", kd.read_alignments("ark:exp/tri1_ali/ali.1.gz"))
    kd.write_lattices(f"{form}:{tmp_path}/lattices", kd.read_lattices(STAGES / "lat.compact.ark"))
    kd.write_posteriors(f"{form}:{tmp_path}/posteriors", kd.read_posteriors(STAGES / "post.den.ark"))
    for found in READERS:
        for wanted in READERS.keys() - {found}:
            with pytest.raises(kd.DiscrimError, match=f"of {wanted}.*but it is an archive of {found}"):
                list(READERS[wanted](tmp_path / found))
        with pytest.raises(kd.DiscrimError, match=f"expected an scp file, but it is an archive of {found}"):
            list(READERS[found](f"scp:{tmp_path / found}"))


def test_control_characters_are_escaped(tmp_path, run, capsys):
    (tmp_path / "scp").write_bytes(b"a\x1b[2J\x07\xe9 missing.ark\n")
    with pytest.raises(kd.DiscrimError) as error:
        list(kd.read_features(f"scp:{tmp_path}/scp"))
    assert r"a\x1b[2J\x07\xe9" in str(error.value)
    console = Logged(Terminal(), tmp_path / "log")
    console.say("é\x1b")
    console.warn("é\x1b")
    assert tuple(capsys.readouterr()) == ("é\\x1b\n", "warning: é\\x1b\n")
    assert (tmp_path / "log").read_bytes() == "é\\x1b\nwarning: é\\x1b\n".encode()
    assert r"no\x1bsuch" in run("info", "no\x1bsuch", status=1).err
