"""An output that the user names is written through links and descriptors. One that we name replaces a link."""

import subprocess
import sys
from pathlib import Path

import pytest

import kaldi_discrim as kd
from kaldi_discrim.io.files import write_bytes


@pytest.mark.parametrize("dangling", [False, True])
def test_links_are_written_through(demo, tmp_path, dangling):
    (tmp_path / "storage").mkdir()
    (link := tmp_path / "link").symlink_to("storage/next")
    (tmp_path / "storage/next").symlink_to("file")
    if not dangling:
        (tmp_path / "storage/file").write_text("old")
    kd.write_alignments(f"ark,t:{link}", {"a": [1, 2]})
    assert (tmp_path / "storage/file").read_text().split() == ["a", "1", "2"]
    kd.save_model(link, kd.load_model("exp/tri1_ali/final.mdl"))
    assert link.is_symlink()
    assert kd.load_model(tmp_path / "storage/file")


def test_a_loop_of_links_is_an_error(tmp_path):
    (link := tmp_path / "link").symlink_to("link")
    with pytest.raises(kd.DiscrimError, match="symbolic links"):
        kd.write_alignments(link, {})


def test_our_own_files_replace_a_link(tmp_path):
    (target := tmp_path / "input").write_text("old")
    for name, end in (("a", target), ("b", Path("/dev/null"))):
        (link := tmp_path / name).symlink_to(end)
        write_bytes(link, b"new")
        assert not link.is_symlink()
        assert target.read_text() == "old"


@pytest.mark.parametrize("place", ["/dev/stdout >>out", "/dev/fd/1 | cat >>out", "/dev/fd/3 3>>out", ">(cat >>out)"])
def test_descriptors_are_written(tmp_path, place):
    code = "import sys, kaldi_discrim as kd; kd.write_alignments('ark,t:' + sys.argv[1], {'a': [1]})"
    script = f'echo before >out; "$0" -c "$1" {place}; wait $!'
    subprocess.run(["bash", "-c", script, sys.executable, code], cwd=tmp_path, check=True)
    assert (tmp_path / "out").read_text().split() == ["before", "a", "1"]
