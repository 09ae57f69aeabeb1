"""The readers take a pattern for the archives of several jobs."""

from pathlib import Path

import pytest

import kaldi_discrim as kd
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.io.tables import Lookup


def jobs(rspecifier):
    return [int(alignment[0]) for _, alignment in kd.read_alignments(rspecifier)]


@pytest.fixture(autouse=True)
def _archives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("exp[1]").mkdir()
    for job in (10, 2, 1):
        for wspecifier in (f"ark:ali.{job}.gz", f"ark:exp[1]/ali.{job}.gz", f"ark,scp:{job}.ark,{job}.scp"):
            kd.write_alignments(wspecifier, {f"utt{job:02}": [job]})


def test_files_come_in_the_order_of_their_jobs(tmp_path):
    for pattern in ("ark:ali.*.gz", "scp:*.scp", "ark:exp*/ali.*.gz", tmp_path / "ali.*.gz"):
        assert jobs(pattern) == [1, 2, 10]
    assert jobs("ark:ali.?.gz") == jobs("ark:ali.[12].gz") == [1, 2]
    for pattern in ("ark,s,cs:ali.*.gz", "scp:*.scp"):
        assert Lookup(pattern, read_alignment).pop("utt10").tolist() == [10]


def test_a_name_that_exists_is_not_a_pattern():
    assert jobs("ark:exp[1]/ali.*.gz") == [1, 2, 10]
    kd.write_alignments("ark:ali.*.gz", {"a": [7]})
    kd.write_alignments("ark:*.ark", {"a": [8]})
    assert (jobs("ark:ali.*.gz"), jobs("ark:*.ark:0")) == ([7], [8])


def test_faults_name_the_pattern_or_the_file():
    Path("ali.2.gz").write_bytes(Path("ali.2.gz").read_bytes()[:-9])
    Path("3.scp").write_text(Path("1.scp").read_text())
    with pytest.raises(kd.DiscrimError, match=r"3\.scp: utt01 is also in another file"):
        jobs("scp:*.scp")
    for pattern, message, permitted in (("lat.*.gz", r"lat\.\*\.gz: no file", []), ("ali.*.gz", "ali.2.gz", [1, 10])):
        with pytest.raises(kd.DiscrimError, match=message):
            jobs(f"ark:{pattern}")
        with pytest.warns(UserWarning, match=message):
            assert jobs(f"ark,p:{pattern}") == permitted
