"""PyTorch is optional. These tests run with it or without it."""

import subprocess
import sys

import pytest

IMPORT_THE_REST = """
import importlib, pathlib, sys, kaldi_discrim

root = pathlib.Path(kaldi_discrim.__file__).parent
for path in root.rglob("*.py"):
    parts = path.relative_to(root).with_suffix("").parts
    if parts[0] not in ("torch", "__main__") and parts != ("system", "torch_calls"):
        importlib.import_module(".".join(("kaldi_discrim", *parts)).removesuffix(".__init__"))
print(*sys.modules)
"""


def test_nothing_else_imports_torch():
    loaded = subprocess.run([sys.executable, "-c", IMPORT_THE_REST], capture_output=True, text=True, check=True)
    assert {"kaldi_discrim.api", "torch"} & set(loaded.stdout.split()) == {"kaldi_discrim.api"}


def test_without_torch_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "kaldi_discrim.torch", raising=False)
    with pytest.raises(ModuleNotFoundError, match=r"pip install 'kaldi-discrim\[torch\]'"):
        __import__("kaldi_discrim.torch")
