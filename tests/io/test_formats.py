"""Kaldi's formats: what we write against Kaldi's own bytes, round trips, and truncation."""

import gzip
from dataclasses import replace
from io import BytesIO

import kaldiio
import numpy as np
import pytest

import brute_force
from conftest import STAGES
from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.formats.accumulators import read_accumulators, write_accumulators
from kaldi_discrim.formats.alignment import read_alignment, write_alignment
from kaldi_discrim.formats.lattice import read_lattice, write_lattice
from kaldi_discrim.formats.matrix import read_array, read_matrix, write_array
from kaldi_discrim.formats.model import read_model, write_model
from kaldi_discrim.formats.posterior import read_posterior, write_posterior
from kaldi_discrim.formats.transitions import read_transitions, write_transitions
from kaldi_discrim.io.archive import read_archive, read_entries
from kaldi_discrim.io.files import load
from kaldi_discrim.io.locations import load_from
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.writer import Writer
from kaldi_discrim.model.transitions import NO_PDF, HmmState, Topology, TransitionModel
from kaldi_discrim.recipe.demo import CORPUS
from toy import Toy

MODEL = CORPUS / "exp/tri1_ali/final.mdl"


def written(write, value, binary, **options):
    write(writer := Writer(binary), value, **options)
    return writer.getvalue()


def parsed(read, data):
    return read(Reader(BytesIO(data)))


def archive(name, read, write, binary=True):
    return b"".join(f"{key} ".encode() + written(write, v, binary) for key, v in read_archive(STAGES / name, read))


@pytest.mark.parametrize(
    ("name", "read", "write"),
    [
        ("ali.ark", read_alignment, write_alignment),
        ("post.den.ark", read_posterior, write_posterior),
        ("raw.ark", read_array, write_array),
    ],
)
def test_archives_are_written_byte_for_byte_as_kaldi_does(name, read, write):
    assert archive(name, read, write) == (STAGES / name).read_bytes()
    from_text = read_entries(Reader(BytesIO(archive(name, read, write, binary=False))), read)
    single = ((key, value.astype(np.float32) if read is read_array else value) for key, value in from_text)
    assert b"".join(f"{key} ".encode() + written(write, v, True) for key, v in single) == (STAGES / name).read_bytes()


def test_lattices_are_written_as_kaldi_does_but_for_the_cached_properties():
    ours, theirs = archive("lat.compact.ark", read_lattice, write_lattice), (STAGES / "lat.compact.ark").read_bytes()
    assert len(ours) == len(theirs)
    assert sum(a != b for a, b in zip(ours, theirs, strict=True)) <= 3 * 8


def test_accumulators_are_written_byte_for_byte_as_kaldi_does():
    accumulators = load(STAGES / "num.acc", read_accumulators)
    assert written(write_accumulators, accumulators, True) == (STAGES / "num.acc").read_bytes()
    text = parsed(read_accumulators, written(write_accumulators, accumulators, False))
    assert np.allclose(text.statistics.gaussians, accumulators.statistics.gaussians, rtol=1e-7, atol=0)


@pytest.mark.parametrize("binary", [True, False])
def test_a_model_survives_a_round_trip(binary):
    model = load(MODEL, read_model)
    again = written(write_model, parsed(read_model, written(write_model, model, binary)), True)
    original = MODEL.read_bytes()
    assert len(again) == len(original)
    assert again.split(b"<DIMENSION>")[0] == original.split(b"<DIMENSION>")[0]
    mixtures = ([part.split(b"<WEIGHTS>")[1] for part in data.split(b"<DiagGMM>")[1:]] for data in (again, original))
    assert next(mixtures) == next(mixtures)  # all but the constants, which are recomputed


def test_mixtures_in_older_forms_are_read_among_the_usual_ones():
    usual = MODEL.read_bytes()
    older = usual.replace(b"<DiagGMM> ", b"<DiagGMMBegin> ", 2).replace(b"</DiagGMM> ", b"<DiagGMMEnd> ", 5)
    assert older != usual
    assert written(write_model, parsed(read_model, older), True) == written(write_model, load(MODEL, read_model), True)


@pytest.mark.parametrize("binary", [True, False])
def test_tuples_give_self_loops_their_own_pdfs(binary):
    entry = HmmState(0, 1, ((0, 0.5), (1, 0.5))), HmmState(NO_PDF, NO_PDF, ())
    states = np.array([[1, 0, 0, 1], [3, 0, 2, 3]], np.int32)
    model = TransitionModel(
        Topology((entry,), {1: 0, 3: 0}), states, np.log([1, 0.5, 0.5, 0.25, 0.75], dtype=np.float32)
    )
    data = written(write_transitions, model, binary)
    again = parsed(read_transitions, data)
    assert b"<Tuples>" in data
    assert again.topology == model.topology
    assert again.pdf[1:].tolist() == [1, 0, 3, 2]


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("compact", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_random_lattices_keep_their_paths(tmp_path, seed, compact, binary):
    for lattice in Toy(tmp_path, seed, words=2).lattices.values():
        again = parsed(read_lattice, written(write_lattice, lattice, binary, compact=compact))
        before, after = (
            sorted((p.words, p.ids, round(p.cost, 4)) for p in brute_force.all_paths(x)) for x in (lattice, again)
        )
        assert after == before


@pytest.mark.parametrize("binary", [True, False])
def test_an_empty_lattice_survives(tmp_path, binary):
    empty = replace(Toy(tmp_path, 0).lattices["utt0"].take(np.zeros(0, np.int32)), num_states=0, start=-1)
    assert parsed(read_lattice, written(write_lattice, empty, binary)).num_states == 0


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("ali.ark", read_alignment),
        ("post.den.ark", read_posterior),
        ("lat.compact.ark", read_lattice),
        ("lat.plain.ark", read_lattice),
        ("raw.ark", read_array),
        ("raw.cm2.ark", read_array),
        ("raw.cm3.ark", read_array),
    ],
)
def test_a_truncated_binary_archive_is_never_read_short(name, read):
    data = (STAGES / name).read_bytes()
    starts = [data.index(key) for key in (b"train00-01", b"train00-02")]
    for end in {*np.random.default_rng(0).integers(14, len(data), 60).tolist(), *range(14, 90), len(data) - 1}:
        if not any(start <= end <= start + 11 for start in starts):
            with pytest.raises(FormatError, match="at train00-0"):
                list(read_entries(Reader(BytesIO(data[:end])), read))


def test_gzip_members_are_read_in_turn_and_checked(tmp_path):
    data, path = (STAGES / "ali.ark").read_bytes(), tmp_path / "ali.gz"
    path.write_bytes(whole := gzip.compress(data[:1000]) + gzip.compress(data[1000:]))
    assert len(list(read_archive(path, read_alignment))) == 3
    for damaged in (whole[:-5], whole[:-8] + b"1234" + whole[-4:]):
        path.write_bytes(damaged)
        with pytest.raises(DiscrimError, match=r"ali\.gz.*damaged"):
            list(read_archive(path, read_alignment))


@pytest.mark.parametrize("shape", [(9, 1), (300, 13), (20, 43)])
def test_compressed_features_are_decoded_as_kaldiio_does(tmp_path, shape):
    kaldiio.save_mat(path := str(tmp_path / "cm"), np.random.default_rng(0).normal(5, 20, shape), compression_method=2)
    assert np.allclose(load(path, read_matrix), kaldiio.load_mat(path), atol=1e-4)


def test_a_text_matrix_that_starts_with_a_whole_number_is_real():
    assert parsed(read_array, b" [ 1 2.5 -3e-1 ]\n").tolist() == [1, 2.5, -0.3]
    assert parsed(read_matrix, b" [\r\n 0 0.5\r\n 2 3 ]\r\n").tolist() == [[0, 0.5], [2, 3]]


@pytest.mark.parametrize(
    "data", [b"PKLcos\nsystem\n(S'true'\ntR.", b"\0BPKL", b"\0BFM \4\xff\xff\xff\x7f\4\xff\xff\xff\x7f"]
)
def test_pickles_and_huge_sizes_are_refused(data):
    with pytest.raises(FormatError):
        parsed(read_array, data)


def test_locations_take_offsets_ranges_and_pipes():
    place = f"{STAGES}/raw.ark:11"
    whole = load_from(place, read_matrix)
    assert np.array_equal(load_from(f"{place}[2:4]", read_matrix), whole[2:5])
    assert np.array_equal(load_from(f"{place}[,1:1]", read_matrix), whole[:, 1:2])
    assert np.array_equal(load_from(f"{place}[250:254,0:12]", read_matrix), whole[250:])
    assert np.array_equal(load_from(f"tail -c +12 '{STAGES}/raw.ark' |", read_matrix), whole)
    for bounds in ("0:256", "5:4", "0:1,0:13", "a:b", "0:1,0:1,0:1"):
        with pytest.raises(DiscrimError, match="range"):
            load_from(f"{place}[{bounds}]", read_matrix)
    with pytest.raises(DiscrimError, match="status 3"):
        load_from("exit 3 | cat |", read_matrix)
