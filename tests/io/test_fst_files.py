"""OpenFst's files, against kaldifst and OpenFst's own programs."""

import re

import kaldifst
import numpy as np
import pytest

from graphs import arcs_of, fst_of, random_graph
from kaldi_discrim.formats.fst_file import encode_fst, load_fst

GRAPHS = [fst_of([], [0.5]), *(random_graph(np.random.default_rng(seed), [1, 2, 3]) for seed in range(5))]


def contents(fst):
    return fst.start, sorted(arcs_of(fst)), fst.final.tolist()


@pytest.mark.parametrize("const", [False, True])
def test_what_we_write_is_read_back_by_us_and_by_kaldifst(tmp_path, const):
    for fst in GRAPHS:
        (path := tmp_path / "a.fst").write_bytes(encode_fst(fst, const=const))
        assert contents(load_fst(path)) == contents(fst)
        theirs = (kaldifst.StdConstFst if const else kaldifst.StdVectorFst).read(str(path))
        assert (theirs.start, theirs.num_states) == (fst.start, fst.num_states)
        kaldifst.StdVectorFst(theirs).write(str(path))
        assert contents(load_fst(path)) == contents(fst)


@pytest.mark.parametrize("const", [False, True])
def test_openfst_reads_what_we_write(tmp_path, kaldi, const):
    fst, path = GRAPHS[1], tmp_path / "a.fst"
    path.write_bytes(encode_fst(fst, const=const))
    info = dict(re.findall(r"^# of (.+?) +(\d+)$", kaldi(f"fstinfo {path}"), re.MULTILINE))
    assert [int(info[name]) for name in ("states", "arcs")] == [fst.num_states, len(fst.source)]
    rows = [[*map(float, line.split()), 0][:5] for line in kaldi(f"fstprint {path}").splitlines()]
    assert np.allclose(sorted(row for row in rows if len(row) == 5), sorted(arcs_of(fst)), atol=1e-5)


@pytest.mark.parametrize("form", ["vector", "const", "const --fst_align", "vector --fst_align"])
@pytest.mark.parametrize("symbols", ["", "--osymbols=table", "--isymbols=table --osymbols=table"])
def test_we_read_what_openfst_writes(tmp_path, kaldi, form, symbols):
    (tmp_path / "table").write_text("<eps> 0\na 1\nbb 2\nccc 3\n")
    (tmp_path / "a.fst").write_bytes(encode_fst(GRAPHS[1]))
    kaldi(f"cd {tmp_path}; fstsymbols {symbols} a.fst b.fst && fstconvert --fst_type={form} b.fst c.fst")
    assert contents(load_fst(tmp_path / "c.fst")) == contents(GRAPHS[1])
