"""The numbers of ARPA files, the mapped form, and damage to either."""

import random
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from plain_ngrams import arpa, entries, estimated, parsed, roughened

from fuzz import damaged
from kaldi_discrim._kernels.arpa_lines import Vocabulary, format_ngrams, parse_ngrams
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats import mapped_ngrams
from kaldi_discrim.formats.mapped_ngrams import MAGIC, open_mapped, write_mapped
from kaldi_discrim.lm.distributions import Distributions
from kaldi_discrim.lm.mixing import mix
from kaldi_discrim.lm.pruning import prune

FIXTURE = Path(__file__).parents[1] / "data/ngrams-v1.bin"
STORED = {
    ("<s>",): (-99, -0.25),
    ("</s>",): (-0.5, 0),
    ("é",): (-0.375, 0.125),
    ("<s>", "é"): (-0.125, -1),
    ("<s>", "é", "</s>"): (-0.75, 0),
    ("é", "é", "é"): (-2, 0),
}


def mapped(ngrams):
    write_mapped(ngrams, file := BytesIO())
    return file.getvalue()


def test_numbers_are_written_and_read_as_python_does():
    rng = np.random.default_rng(0)
    edges = [0, -0.0, -99, 1e-4, 9.9999999e-5, 0.99999995, 9999999.5, 1e6, 1e7, -1.0000005, 2.5e-300, -np.inf]
    values = np.concatenate(
        [edges, rng.normal(size=5000) * 10 ** rng.uniform(-7, 9, 5000), rng.normal(size=999).round(3)]
    )
    text = format_ngrams([b"w"], np.zeros((len(values), 1), np.int32), values, np.zeros(len(values)))
    assert text == b"".join(b"%.7g\tw\n" % value for value in values)
    fields = [form % value for value in values for form in (b"%.7g", b"%.17g", b"%.12f")] + [b"-.5", b"5.", b"+1"]
    _, log_prob, _, fault = parse_ngrams(b" w\n".join([*fields, b""]), 1, Vocabulary([]))
    assert (log_prob.tolist(), fault) == (list(map(float, fields)), -1)


def test_words_are_numbered_as_they_are_first_seen():
    rng, vocabulary = random.Random(0), Vocabulary([b"first"])
    words = [bytes(rng.choices(b"a\xff", k=rng.randint(1, 12))) for _ in range(5000)]
    ids = parse_ngrams(b"".join(b"-1 %b\n" % word for word in words), 1, vocabulary)[0]
    spellings = list(vocabulary)
    assert spellings == [b"first", *dict.fromkeys(words)]
    assert [spellings[each] for each in ids.ravel()] == words


@pytest.mark.parametrize("line", [b"- w", b". w", b"1.2.3 w", b"nan w", b"inf w", b"-1 w x", b"-1", b"-1 w 0 0"])
def test_a_faulty_line_is_found(line):
    assert parse_ngrams(b"-1 a\n\n" + line, 1, Vocabulary([]))[3] == 2


def test_a_damaged_arpa_file_is_refused_or_can_be_mixed_and_pruned():
    sound, accepted = arpa(estimated(0, "ab", 3)), 0
    for seed in range(1000):
        try:
            ngrams = parsed(damaged(sound, random.Random(seed)))
        except DiscrimError:
            continue
        accepted += 1
        for result in (mix([Distributions.of(ngrams)], [1]), prune(ngrams, min(12, ngrams.size - 1))):
            rows = np.array([(0, 2, word) for word in range(len(result.words))], np.int32)
            assert (10 ** result.log_probs(rows)).sum() == pytest.approx(1), seed
    assert 50 < accepted < 950


def test_version_1_of_the_mapped_form_is_read_and_written():
    assert entries(open_mapped(FIXTURE)) == STORED
    assert mapped(parsed(arpa(STORED))) == FIXTURE.read_bytes()


@pytest.mark.parametrize("order", [1, 4])
def test_the_mapped_form_gives_the_same_model_when_its_checksum_is_of_a_sample(order, tmp_path, monkeypatch):
    monkeypatch.setattr(mapped_ngrams, "_PIECE", 8)
    monkeypatch.setattr(mapped_ngrams, "_MOST_PIECES", 3)
    model = roughened(estimated(0, "abcd", order), 0)
    (tmp_path / "lm").write_bytes(mapped(parsed(arpa(model))))
    assert entries(open_mapped(tmp_path / "lm")) == model


def test_damage_to_the_mapped_form_is_refused_unless_it_is_to_padding(tmp_path):
    sound, path = FIXTURE.read_bytes(), tmp_path / "lm"
    for size in range(len(sound)):
        path.write_bytes(sound[:size])
        with pytest.raises(DiscrimError, match="lm: it is truncated or damaged"):
            open_mapped(path)
    for seed in range(1000):
        path.write_bytes(damaged(sound, random.Random(seed)))
        try:
            ngrams = open_mapped(path)
        except DiscrimError:
            continue
        assert entries(ngrams) == STORED, seed
    path.write_bytes(MAGIC + b"\2" + sound[len(MAGIC) + 1 :])
    with pytest.raises(DiscrimError, match="version 2"):
        open_mapped(path)
