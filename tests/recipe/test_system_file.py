"""system.json."""

import json
import random
from pathlib import Path

import pytest

from fuzz import damaged
from kaldi_discrim.dirs.system import SystemInfo, encode_system_file, read_system_file
from kaldi_discrim.errors import DiscrimError

FIRST, STORED = ((Path(__file__).parents[1] / f"data/system-v{version}.json").read_bytes() for version in (1, 2))


def read(directory, contents):
    (directory / "system.json").write_bytes(contents)
    return read_system_file(directory)


def test_the_first_version_opens(tmp_path):
    assert read_system_file(tmp_path) is None
    info = read(tmp_path, FIRST)
    assert info == SystemInfo(7, 0.0, False, pytest.approx(400 / 33), pytest.approx(400 / 33), 33)
    assert read(tmp_path, encode_system_file(info)) == info


def test_the_second_version_opens(tmp_path):
    assert read(tmp_path, STORED) == SystemInfo(15, 0.5, True, 12.5, 14.25, 400, mllr=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "a later release"),
        *(({"lmwt": value}, "damaged") for value in (0, "7", True, None, float("nan"), 10**400)),
        ({"discriminative": 3}, "damaged"),
        ({"mllr": "no"}, "damaged"),
        ({"validation_words": 1.5}, "damaged"),
    ],
)
def test_wrong_values_are_refused(tmp_path, change, message):
    with pytest.raises(DiscrimError, match=rf"system\.json: .*{message}"):
        read(tmp_path, json.dumps(json.loads(STORED) | change).encode())


def test_damage_gives_only_our_own_errors(tmp_path):
    refused = 0
    for seed in range(1000):
        try:
            assert read(tmp_path, damaged(STORED, random.Random(seed))).lmwt > 0
        except DiscrimError:
            refused += 1
    assert 500 < refused < 1000
