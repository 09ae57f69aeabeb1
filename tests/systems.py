"""A small system directory, made of the demo's Kaldi model, and speech for it."""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

import kaldi_discrim as kd
from kaldi_discrim.recipe.demo import CORPUS
from tiny import move_gaussians

RECORDINGS, RATE = CORPUS / "recordings/test", 16000
NETWORK_V1 = Path(__file__).parent / "data/network-v1.bin"  # for the tree of that model


def build_system(root):
    """It is speaker-adapted, and its three models all differ."""
    shutil.copytree(CORPUS / "exp/tri1_ali", root, ignore=shutil.ignore_patterns("ali.*", "num_jobs"))
    shutil.copytree(CORPUS / "data/lang", root / "lang")
    (root / "conf").mkdir()
    (root / "conf/mfcc.conf").write_text("--use-energy=false\n")
    for seed, name in enumerate(("final.mdl", "final.alimdl", "final.adaptmdl")):
        move_gaussians(root / name, seed)
    kd.make_graph(root / "lang", root, root / "graph")
    return root


@cache
def sentences(speaker=0):
    """Returns the int16 samples and the words of each of a test voice's recordings."""
    paths = sorted((RECORDINGS / f"test{speaker:02}").glob("*.ogg"))
    return [(soundfile.read(path, dtype="int16")[0], path.with_suffix(".txt").read_text().split()) for path in paths]


def joined(parts):
    return np.concatenate([samples for samples, _ in parts]), [word for _, words in parts for word in words]


def write(path, samples, words=None, rate=RATE):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate)
    if words:
        path.with_suffix(".txt").write_text(" ".join(words))
    return path
