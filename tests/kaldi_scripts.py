"""Summaries of the directories that Kaldi's scripts write for a part of the demo corpus.

To remake those in tests/data/kaldi/scripts: KALDI_ROOT=... python tests/kaldi_scripts.py [script...]
"""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from itertools import groupby
from pathlib import Path

import kaldifst
import numpy as np

import kaldi_discrim as kd
from conftest import DEMO_KALDI, KALDI_ROOT, ROOT
from kaldi_discrim.formats.fmpe import read_fmpe
from kaldi_discrim.formats.matrix import read_matrix
from kaldi_discrim.io.files import load
from kaldi_discrim.io.text import read_mapping
from searching import write_mapping
from tiny import copy_experiment

SUMMARIES = DEMO_KALDI / "scripts"
MODEL = "exp/tri1_ali"
GRAPH = "exp/graph"

_ALIGN = f"--nj 2 data/train data/lang {MODEL}"
_DECODE = f"--nj 2 --skip-scoring true {GRAPH} data/test"
_TRAIN = f"--num-iters 2 data/train data/lang {MODEL} exp/tri1_denlats"
_FMMI = f"--schedule 'fmmi mmi' data/train data/lang {MODEL} exp/ubm exp/tri1_denlats"
_ML = "--num-iters 4 --max-iter-inc 2 --realign-iters '1 2'"
_TRIPHONES = f"100 200 data/train data/lang {MODEL}"

# The scripts that train a new model. Its tree and Gaussians are not Kaldi's, so tests/ml checks how they are made.
NEW_MODELS = {
    "train_mono.sh": f"{_ML} --nj 2 --totgauss 200 --norm-vars true data/train data/lang exp/mono",
    "train_deltas.sh": f"{_ML} --delta-opts --delta-order=1 {_TRIPHONES} exp/deltas",
    "train_lda_mllt.sh": f"{_ML} --splice-opts '--left-context=1 --right-context=2' --dim 9 {_TRIPHONES} exp/lda_mllt",
    "train_sat.sh": f"{_ML} {_TRIPHONES} exp/sat",
}

# The arguments of each script, of which the last is the directory that it writes. The decodes need the graph.
CALLS = {
    "mkgraph.sh": f"data/lang {MODEL} {GRAPH}",
    "align_si.sh": f"{_ALIGN} exp/align_si",
    "align_fmllr.sh": f"{_ALIGN} exp/align_fmllr",
    "align_fmllr_lats.sh": f"--generate-ali-from-lats true {_ALIGN} exp/align_fmllr_lats",
    "make_denlats.sh": f"{_ALIGN} exp/denlats",
    "decode.sh": f"{_DECODE} exp/model/decode",
    "decode_fmllr.sh": f"{_DECODE} exp/model/decode_fmllr",
    "train_map.sh": f"--tau 5 data/train data/lang {MODEL} exp/map",
    "train_mmi.sh": f"--boost 0.1 {_TRAIN} exp/mmi",
    "train_mpe.sh": f"{_TRAIN} exp/mpe",
    "train_smbr.sh": f"{_TRAIN} exp/smbr",
    "train_mmi_fmmi.sh": f"{_FMMI} exp/fmmi",
    "train_mmi_fmmi_indirect.sh": f"{_FMMI} exp/fmmi_indirect",
    **NEW_MODELS,
}


def prepare(root):
    """Makes `root` the demo with 4 training and 3 test speakers, so that the test set's two jobs are unequal."""
    copy_experiment(root)
    train = _keep(root / "data/train", speakers=(0, 1, -2, -1))  # two from each job of the demo's archives
    _keep(root / "data/test", speakers=(0, 1, 2))
    for pattern, read, write in (
        (f"{MODEL}/ali.*.gz", kd.read_alignments, kd.write_alignments),
        ("exp/tri1_denlats/lat.*.gz", kd.read_lattices, kd.write_lattices),
    ):
        for path in sorted(root.glob(pattern)):
            write(f"ark:{path}", {key: value for key, value in read(f"ark:{path}") if key in train})
    shutil.copytree(root / MODEL, root / "exp/model", ignore=shutil.ignore_patterns("ali.*", "num_jobs"))

    fmpe = (ROOT / "tests/data/cases/exp/fmmi/final.fmpe").read_bytes()  # it starts with its UBM
    (root / "exp/ubm").mkdir()
    (root / "exp/ubm/final.dubm").write_bytes(b"".join(fmpe.partition(b"</DiagGMM> ")[:2]))
    shutil.copy(root / "data/lang/phones.txt", root / "exp/ubm")


def _keep(data, speakers, each=12):
    everyone = list(read_mapping(data / "spk2utt").items())
    kept = {speaker: keys.split()[:each] for speaker, keys in (everyone[place] for place in speakers)}
    wanted = {*kept, *(key for keys in kept.values() for key in keys)}
    for name in ("feats.scp", "text", "utt2spk", "cmvn.scp"):
        write_mapping(data / name, {key: value for key, value in read_mapping(data / name).items() if key in wanted})
    write_mapping(data / "spk2utt", {speaker: " ".join(keys) for speaker, keys in kept.items()})
    return wanted


def run_script(folder, name, root, options="", path=()):
    """Runs a script of `CALLS` in `root`, and returns the summary of what it wrote. `path` goes before PATH."""
    folders = os.pathsep.join(map(str, (*path, Path(sys.executable).parent, os.environ["PATH"])))
    done = subprocess.run(
        ["bash", "-c", f'"$0" {options} {CALLS[name]}', Path(folder, name)],
        cwd=root,
        env=os.environ | {"PATH": folders, "LC_ALL": "C"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    output = root / CALLS[name].split()[-1]
    files = {str(path.relative_to(output)): path for path in sorted(output.rglob("*"))}
    # decode_fmllr.sh puts its first pass beside its directory.
    first_pass = output.with_name(f"{output.name}.si")
    files |= {f"../.si/{path.relative_to(first_pass)}": path for path in sorted(first_pass.rglob("*"))}
    start = kd.load_model(root / MODEL / "final.mdl")
    summarise = _outline if name in NEW_MODELS else _summary
    return {file: summarise(path, start) for file, path in files.items() if path.is_file()}


def _outline(path, start):
    """As `_summary`, but only what does not depend on the tree and on the splitting of Gaussians."""
    if re.fullmatch(r"ali\.\d+\.gz", path.name):
        return ["sizes", {key: len(ids) for key, ids in kd.read_alignments(f"ark:{path}")}]
    if re.fullmatch(r"trans\.\d+", path.name):
        return ["sizes", {key: list(matrix.shape) for key, matrix in kd.read_features(f"ark:{path}")}]
    if path.suffix in (".mdl", ".alimdl"):
        return ["sizes", kd.load_model(path).gmms.dim]
    if path.suffix == ".mat":
        return ["sizes", list(load(path, read_matrix).shape)]
    return ["name", None] if path.name in ("tree", "final.occs", "questions.int") else _summary(path, start)


def _summary(path, start):
    """The kind of a file, and what is compared of it. Of the kind "name", only that it exists."""
    if path.parent.name in ("log", "tmp"):
        return ["name", None]
    if re.fullmatch(r"(pre_)?ali\.\d+\.gz", path.name):
        return ["alignments", {key: _runs(ids) for key, ids in kd.read_alignments(f"ark:{path}")}]
    if re.fullmatch(r"lat\.\d+\.gz", path.name):
        return ["lattices", {key: _best_words(lattice) for key, lattice in kd.read_lattices(f"ark:{path}")}]
    if re.fullmatch(r"(pre_)?trans\.\d+", path.name):
        transforms = kd.read_features(f"ark:{path}")
        return ["transforms", {key: _sketch(matrix - np.eye(*matrix.shape)) for key, matrix in transforms}]
    if path.suffix in (".mdl", ".alimdl"):
        return ["model", _movement(kd.load_model(path).gmms, start.gmms)]
    if path.suffix == ".fmpe":
        return ["fmpe", {"projection": _sketch(load(path, read_fmpe).projection)}]
    if path.name == "HCLG.fst":
        return ["graph", _labels(path)]
    if path.match("objf.*.log"):
        return ["objective", float(re.findall(r"objf was (\S+),", path.read_text())[0])]
    content = path.read_bytes()
    if path.name in ("tree", "final.occs"):
        return ["copy", hashlib.sha256(content).hexdigest()[:16]]
    if b"\0" in content or path.suffix in (".gz", ".fst", ".html", ".json", ".jsonl"):
        return ["name", None]
    text = "\n".join(" ".join(line.split()) for line in content.decode().strip().splitlines())
    return ["text", text if len(text) < 100 else f"sha256 {hashlib.sha256(text.encode()).hexdigest()[:16]}"]


def _runs(ids):
    return " ".join(f"{value}x{len(list(run))}" for value, run in groupby(ids))


def frames(runs):
    """The transition id of each frame of a summarised alignment."""
    return np.repeat(*np.array([run.split("x") for run in runs.split()], int).T)


def _best_words(lattice):
    return " ".join(map(str, kd.best_path(lattice, acwt=0.1).words))


def _sketch(array):
    """A fixed random projection to 64 numbers, which keeps the distances between arrays to within about 20%."""
    values = np.ravel(array).astype(np.float64)
    random = np.random.RandomState(0)  # unlike default_rng, NumPy promises never to change its stream
    places, signs = random.randint(64, size=len(values)), random.choice((-1, 1), len(values))
    return [float(f"{total:.5g}") for total in np.bincount(places, signs * values, 64)]


def _movement(gmms, start):
    changes = {
        "means": (gmms.means - start.means) / np.sqrt(start.variances),
        "variances": np.log(gmms.variances / start.variances),
        "weights": gmms.weights - start.weights,
    }
    # Less than this is only the rounding of a model that was written as text.
    return {name: _sketch(change) if np.abs(change).max() > 1e-4 else [0] for name, change in changes.items()}


def _labels(path):
    graph = kaldifst.StdFst.read(str(path))
    arcs = [
        (arc.ilabel, arc.olabel)
        for state in kaldifst.StateIterator(graph)
        for arc in kaldifst.ArcIterator(graph, state)
    ]
    return dict(zip(("transition ids", "words"), (sorted(set(side)) for side in zip(*arcs, strict=True)), strict=True))


def summary_file(name):
    return SUMMARIES / f"{Path(name).stem}.json"


def remake():
    if not KALDI_ROOT:
        sys.exit("set KALDI_ROOT to a Kaldi that has egs/wsj/s5/steps and egs/wsj/s5/utils")
    scripts = KALDI_ROOT / "egs/wsj/s5"
    path = [scripts / "utils", *KALDI_ROOT.glob("src/*bin"), KALDI_ROOT / "tools/openfst/bin"]
    SUMMARIES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as directory:
        prepare(root := Path(directory))
        (root / "path.sh").touch()
        for folder in ("steps", "utils"):
            (root / folder).symlink_to(scripts / folder)
        for name in sys.argv[1:] or CALLS:
            files = run_script("utils" if name == "mkgraph.sh" else "steps", name, root, path=path)
            lines = ",\n".join(f"  {json.dumps(file)}: {json.dumps(summary)}" for file, summary in files.items())
            summary_file(name).write_text(f'{{"arguments": {json.dumps(CALLS[name])}, "files": {{\n{lines}\n}}}}\n')
            print(f"Wrote {summary_file(name)}")


if __name__ == "__main__":
    remake()
