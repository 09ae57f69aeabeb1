"""A system that has a network, as far as it can be tested without PyTorch."""

import random
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

import kaldi_discrim as kd
from fuzz import damaged
from kaldi_discrim.errors import FormatError
from kaldi_discrim.formats.network import decode_network, encode_network
from kaldi_discrim.system import network
from systems import NETWORK_V1, RECORDINGS

STORED = NETWORK_V1.read_bytes()


@pytest.fixture
def hybrid(own_system):
    shutil.copy(NETWORK_V1, own_system / "final.network")
    return own_system


def test_the_first_version_is_read_and_any_damage_is_noticed():
    stored = decode_network(STORED)
    assert (stored.subsampling_factor, stored.lmwt, stored.word_ins_penalty) == (2, 8, 0.5)
    assert decode_network(encode_network(replace(stored, lmwt=9))).calls == stored.calls
    for seed in range(500):
        if (data := damaged(STORED, random.Random(seed))) != STORED:
            with pytest.raises(FormatError):
                decode_network(data)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("final.network", STORED[:-1], "final.network: it is truncated or damaged"),
        ("final.network", STORED.replace(b"network 1", b"network 2"), "later release"),
        ("tree", b"another", "final.network was made for another tree"),
    ],
    ids=["truncated", "later", "tree"],
)
def test_a_network_that_does_not_fit_is_refused(hybrid, monkeypatch, name, data, message):
    monkeypatch.setattr(network, "find_spec", lambda name: True)
    (hybrid / name).write_bytes(data)
    with pytest.raises(kd.DiscrimError, match=message):
        kd.load_system(hybrid)


def test_without_pytorch_the_error_says_what_to_install(hybrid, run, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "torch", None)
    for command in (("transcribe", hybrid, RECORDINGS), ("align", RECORDINGS, hybrid, tmp_path / "out")):
        assert "final.network needs PyTorch: pip install 'kaldi-discrim[torch]'" in run(*command, status=1).err


@pytest.mark.parametrize(
    "command",
    [
        "decode --skip-scoring true graph data/small exp/si/again",
        "score data/small data/lang exp/si/decode exp/si",
        "align data/small data/lang exp/si exp/out",
        "make-denlats --lattice-beam 1 data/small data/lang exp/si exp/out",
        "train --num-iters 1 --held-out 0 data/small data/lang exp/si exp/out",
    ],
)
def test_commands_that_use_the_gmm_say_so(tiny, run, command):
    shutil.copy(NETWORK_V1, "exp/si/final.network")
    assert run(*command.split()).err.count("uses the GMM, and not exp/si/final.network") == 1
    assert not (tiny / "exp/out/final.network").exists()


def test_a_system_with_no_network_does_not_import_pytorch(system_dir):
    code = "import sys, kaldi_discrim as kd; kd.load_system(sys.argv[1]).transcribe(sys.argv[2]); print(*sys.modules)"
    arguments = [sys.executable, "-c", code, system_dir, RECORDINGS / "test00/test00-00.ogg"]
    assert "torch" not in subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.split()
