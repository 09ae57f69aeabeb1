"""What a release needs beyond the code."""

import ctypes
import os
import sys

import kaldi_discrim as kd
from conftest import ROOT
from kaldi_discrim.cli.heap import keep_freed_memory
from kaldi_discrim.runtime.threads import default_threads


def test_the_citation_has_this_version():
    assert f"\nversion: {kd.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_calls_that_only_linux_has_are_not_made_elsewhere(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 3)
    monkeypatch.setattr(ctypes, "CDLL", None)  # so that mallopt would fail
    keep_freed_memory()
    assert default_threads() == 3
