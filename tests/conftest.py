import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from kaldi_discrim.cli import main
from kaldi_discrim.steps.demo import CORPUS

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "corpora"
DEMO_KALDI = ROOT / "tests" / "data" / "kaldi"
STAGES = DEMO_KALDI / "stages"


@dataclass(frozen=True)
class System:
    """A Kaldi experiment and Kaldi's own results on it. Its paths hold while `root` is the working directory."""

    root: Path
    kaldi: Path
    model: str = "tri1"

    @property
    def train(self):
        return ["data/train", "data/lang", f"exp/{self.model}_ali", f"exp/{self.model}_denlats"]

    @property
    def test(self):
        return ["data/test", "data/lang", f"exp/{self.model}_decode_test"]


def enter(name, monkeypatch, model=None):
    if name == "demo":
        system = System(CORPUS, DEMO_KALDI)
    elif not (SHARED / name).exists():
        pytest.skip(f"needs the {name} experiment in ../shared/corpora")
    elif name == "librispeech" and not os.environ.get("KALDI_DISCRIM_SLOW_TESTS"):
        pytest.skip("takes minutes: set KALDI_DISCRIM_SLOW_TESTS=1")
    else:
        system = System(SHARED / name, SHARED / name / "kaldi", model or ("tri1" if name == "an4" else "tri2"))
    monkeypatch.chdir(system.root)
    return system


@pytest.fixture(params=["demo", "an4", "librispeech"])
def system(request, monkeypatch):
    return enter(request.param, monkeypatch)


@pytest.fixture
def demo(monkeypatch):
    return enter("demo", monkeypatch)


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """A demo experiment that a test may damage."""
    root = Path(shutil.copytree(CORPUS, tmp_path / "corpus"))
    monkeypatch.chdir(root)
    return System(root, DEMO_KALDI)


@pytest.fixture
def run(capsys):
    """Runs the command in this process, checks its exit status, and returns what it printed."""

    def call(*arguments, status=0):
        capsys.readouterr()
        actual = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert actual == status, printed.err
        return printed

    return call


@pytest.fixture
def kaldi(monkeypatch):
    """Runs a shell command with Kaldi's programs on the path."""
    if not os.environ.get("KALDI_ROOT"):
        pytest.skip("needs a Kaldi build: set KALDI_ROOT")
    root = Path(os.environ["KALDI_ROOT"])
    folders = [*root.glob("src/*bin"), root / "tools/openfst/bin", root / "egs/wsj/s5/utils"]
    monkeypatch.setenv("PATH", os.pathsep.join([*map(str, folders), os.environ["PATH"]]))
    monkeypatch.setenv("LC_ALL", "C")

    def call(command):
        done = subprocess.run(["bash", "-o", "pipefail", "-c", command], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    call.recipes = root / "egs/wsj/s5"
    return call


@pytest.fixture
def recipe(copy, kaldi):
    """The working directory of a Kaldi recipe."""
    for name in ("steps", "utils"):
        Path(name).symlink_to(kaldi.recipes / name)
    Path("path.sh").touch()
    shutil.copy("data/lang/L.fst", "data/lang/L_disambig.fst")  # for utils/mkgraph.sh; these words need no symbols
    return copy
