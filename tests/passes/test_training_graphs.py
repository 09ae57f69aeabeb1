"""Training graphs pass between our aligner and Kaldi's as fsts.N.gz."""

import shutil
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from kaldi_discrim.errors import FormatError
from kaldi_discrim.formats.fst_archive import encode_fst_entry, read_packed_fst, unpack_fst
from kaldi_discrim.io.archive import read_archive, read_entries
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.text import read_mapping
from kaldi_scripts import MODEL, prepare
from searching import write_mapping


def align(run, source, out, *options, status=0):
    return run("align", "--num-threads=1", *options, "data/small", "data/lang", source, out, status=status)


def alignments(directory):
    paths = Path(directory).glob("ali.*.gz")
    return {key: ids.tolist() for path in paths for key, ids in kd.read_alignments(f"ark:{path}")}


def graphs(directory):
    return dict(entry for path in Path(directory).glob("fsts.*.gz") for entry in read_archive(path, read_packed_fst))


@pytest.mark.parametrize("fmllr", ["false", "true"])
def test_stored_graphs_take_the_place_of_the_transcripts(tiny, run, fmllr):
    options = f"--fmllr={fmllr}", "--self-loop-scale=2", "--transition-scale=3"
    align(run, "exp/si", "first", *options, "--write-graphs", "--nj=2")
    text = read_mapping(Path("data/small/text"))
    write_mapping(Path("data/small/text"), dict.fromkeys(text, next(iter(text.values()))))
    align(run, "first", "second", *options, "--use-graphs", "--nj=1")
    align(run, "first", "third", *options, "--nj=1")
    assert alignments("first") == alignments("second") != alignments("third")


def test_an_utterance_that_fails_to_align_has_a_graph(tiny, run):
    text = read_mapping(Path("data/small/text"))
    key = next(iter(text))
    write_mapping(Path("data/small/text"), text | {key: " ".join([text[key]] * 60)})
    align(run, "exp/si", "out", "--write-graphs")
    assert graphs("out").keys() - alignments("out").keys() == {key}
    align(run, "exp/si", "out")
    assert not graphs("out")


def test_missing_graphs_are_named(tiny, run):
    assert "finds no exp/si/fsts.1.gz" in align(run, "exp/si", "out", "--use-graphs", "--write-graphs", "--nj=2").err
    shutil.copy("out/fsts.1.gz", "out/fsts.2.gz")
    assert "no graph in out/fsts.*.gz" in align(run, "out", "next", "--use-graphs").err


def test_a_damaged_archive_gives_a_format_error(tiny, run):
    align(run, "exp/si", "out", "--write-graphs")
    whole, random, failures = (
        encode_fst_entry("a", unpack_fst(min(graphs("out").values()))),
        np.random.default_rng(0),
        0,
    )
    for _ in range(300):
        data = bytearray(whole if random.random() < 0.7 else whole[: random.integers(3, len(whole))])
        data[random.integers(min(len(data), 200))] = random.integers(256)
        try:
            for _, packed in read_entries(Reader(BytesIO(data)), read_packed_fst):
                unpack_fst(packed)
        except FormatError:
            failures += 1
    assert 100 < failures < 300


def test_kaldi_aligns_with_our_graphs_and_we_with_its(recipe, kaldi, run):
    prepare(Path())
    places = "data/train data/lang"
    run("drop-in", "align_fmllr.sh", "--", "--nj=1", *places.split(), MODEL, "ours")
    kaldi(f"steps/align_si.sh --nj 1 --use-graphs true {places} ours kaldi_with_ours")
    kaldi(f"steps/align_fmllr.sh --nj 1 {places} {MODEL} theirs")
    kaldi(f"steps/align_si.sh --nj 1 --use-graphs true {places} theirs kaldi_alone")
    run("drop-in", "align_si.sh", "--", "--use-graphs", "true", *places.split(), "theirs", "we_with_theirs")
    expected = alignments("kaldi_alone")
    for found in map(alignments, ("kaldi_with_ours", "we_with_theirs")):
        assert np.concatenate([np.equal(found[key], ids) for key, ids in expected.items()]).mean() > 0.998
