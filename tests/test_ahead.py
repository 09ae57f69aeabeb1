"""Unzipping ahead may change when the work is done, and nothing else."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io import ahead, files
from kaldi_discrim.io.ahead import take_unzipped, unzipping_ahead
from kaldi_discrim.io.files import digest, load
from kaldi_discrim.training.loop import Loop

CONTENTS = np.random.default_rng(0).integers(0, 9, 10_000, np.uint8).tobytes()
ZIPPED = gzip.compress(CONTENTS)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(ahead, "_PIECE", 1000)


@pytest.fixture
def taken(monkeypatch):
    """For each gzipped file that is opened, whether it was ready."""
    found = []

    def spy(status):
        found.append(bool(unzipped := take_unzipped(status)))
        return unzipped

    monkeypatch.setattr(files, "take_unzipped", spy)
    return found


def outcome(path):
    def read(reader):
        pieces = []
        while not reader.at_end():
            pieces.append(bytes(reader.take(100)))
        return b"".join(pieces)

    try:
        return load(path, read)
    except DiscrimError as error:
        return str(error)


@pytest.mark.parametrize(
    ("data", "ready"),
    [
        (ZIPPED, [True]),
        (ZIPPED * 2, [False]),
        (ZIPPED[:-100] + ZIPPED[-4:], [False]),
        (ZIPPED[:-8] + bytes(4) + ZIPPED[-4:], [False]),
        (ZIPPED[:-4] + (500).to_bytes(4, "little"), [False]),
        (ZIPPED[:2000] + bytes(50) + ZIPPED[2050:], [False]),
        (ZIPPED + b"more" + ZIPPED[-4:], [False]),
        (CONTENTS[:-4] + ZIPPED[-4:], []),
        (b"ab", []),
    ],
    ids=["whole", "two members", "cut", "checksum", "size", "damaged", "trailing", "not zipped", "tiny"],
)
def test_a_file_gives_the_same_bytes_or_the_same_error(tmp_path, taken, data, ready):
    (path := tmp_path / "a.gz").write_bytes(data)
    with unzipping_ahead([path]):
        early = outcome(path)
    assert taken == ready
    assert early == outcome(path)


def test_a_file_that_has_changed_is_read_again(tmp_path):
    (path := tmp_path / "a.gz").write_bytes(ZIPPED)
    with unzipping_ahead([path]):
        ahead._waiting[ahead._version(path.stat())].result()
        path.write_bytes(gzip.compress(CONTENTS[:500]))
        assert outcome(path) == CONTENTS[:500]


@pytest.mark.parametrize("third", [lambda path: path.write_bytes(gzip.compress(CONTENTS * 2)), os.mkfifo, Path.exists])
def test_it_stops_at_a_file_that_is_too_large_or_a_pipe_or_missing(tmp_path, monkeypatch, third):
    monkeypatch.setattr(ahead, "_ROOM", 3 * len(CONTENTS))
    paths = [tmp_path / name for name in "abcd"]
    third(paths[2])
    for path in (others := [*paths[:2], paths[3]]):
        path.write_bytes(ZIPPED)
    with unzipping_ahead(paths):
        assert [bool(take_unzipped(path.stat())) for path in others] == [True, True, False]


def test_training_gives_the_same_model_and_holds_nothing_back(run, demo, tmp_path, monkeypatch, taken):
    def spy(self, *arguments, run=Loop.run):
        held.append(len(ahead._waiting))
        return run(self, *arguments)

    monkeypatch.setattr(Loop, "run", spy)
    held, counts = [], []
    for name, *options in (
        ["first"],
        ["kept", f"--cache-dir={tmp_path}/found/.store"],
        ["found"],  # with its store, as after a kill
        ["spaced", "--num-threads", "1"],
        ["joined", "--num_threads=1"],
    ):
        taken.clear()
        run("train", "--preset=kaldi-mpe", "--num-iters=1", *options, *demo.train, tmp_path / name)
        counts.append(sum(taken))
    assert counts == [2, 0, 0, 0, 0]
    assert held == 5 * [0]
    assert len({digest(path) for path in tmp_path.glob("*/final.mdl")}) == 1
