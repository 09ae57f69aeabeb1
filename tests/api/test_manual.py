"""The examples in the manual run, and their types are right."""

import re
import subprocess
import sys
from importlib.util import find_spec

import pytest

import kaldi_discrim as kd
from conftest import ROOT
from helpers import model_distance
from kaldi_discrim.criteria import CRITERIA

PAGES = ["README.md", "docs/python.md"]

# Under --strict an ignore that is not needed is an error, so mypy must find each of these.
MISTAKES = """\
import kaldi_discrim as kd

kd.make_graph("a", "b", "c", beam=1)  # type: ignore[call-arg]
kd.align("a", "b", "c", "d", beam="wide")  # type: ignore[arg-type]
kd.make_denlats("a", "b", "c", "d").wer  # type: ignore[attr-defined]
kd.train("a", "b", "c", "d", d_rule="none such")  # type: ignore[arg-type]
kd.decode("a", "b", "c").error_rate.wer  # type: ignore[union-attr]
kd.score("a", "b", "c", "d", lm_wt=14)  # type: ignore[call-arg]
"""


def examples(page):
    """As one program, with the page's own line numbers."""
    parts = re.split(r"(?<=```python\n)(.*?)(?=```)", (ROOT / page).read_text(), flags=re.DOTALL)
    assert len(parts) > 1
    return "".join(part if place % 2 else "\n" * part.count("\n") for place, part in enumerate(parts))


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(copy, page):
    try:
        exec(compile(examples(page), page, "exec"), {})
    finally:
        CRITERIA.pop("centre", None)
    if page == "docs/python.md":
        assert model_distance("exp/loop.mdl", copy.kaldi / "tri1_mpfe/1.mdl", "exp/tri1_ali/final.mdl") < 0.005
        drawn = copy.root / "exp/lattice.svg"
        assert drawn.read_text() == (ROOT / "docs/lattice.svg").read_text(), f"copy {drawn} to docs/"


def test_mypy_accepts_the_examples_and_finds_mistakes(tmp_path):
    pytest.importorskip("mypy", reason="needs mypy, which `make lint` installs")
    pages = [*PAGES, "docs/torch.md"] if find_spec("torch") else PAGES
    programs = {"mistakes": MISTAKES} | {re.sub(r"\W", "_", page): examples(page) for page in pages}
    for name, program in programs.items():
        (tmp_path / f"{name}.py").write_text(program)
    # From the root, so that it has the settings and the cache of `make lint`.
    result = subprocess.run([sys.executable, "-m", "mypy", tmp_path], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_manual_has_every_public_name():
    manual = (ROOT / "docs/python.md").read_text()
    assert [name for name in kd.__all__ if not re.search(rf"\b{name}\b", manual) or not getattr(kd, name)] == []
    assert not hasattr(kd, "tables")
    assert kd.Loss is kd.Objective
