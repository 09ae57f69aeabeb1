"""Each drop-in writes the directory that Kaldi's script does. These read stored summaries, and need no Kaldi."""

import json
from fnmatch import fnmatchcase
from functools import cache

import numpy as np
import pytest

from conftest import ROOT
from kaldi_scripts import CALLS, NEW_MODELS, frames, prepare, run_script, summary_file

DISCRIMINATIVE = "train_[ms][mp]*.sh"  # mmi, mpe and smbr

# Patterns of scripts and of their files, and why only Kaldi writes them.
OMITTED = [
    ("*", "*log/*.log", "Kaldi has a log for each program and job, and we one for each command"),
    ("make_denlats.sh", "lang/tmp/*", "we keep LG and CLG in memory"),
    ("train_map.sh", "0.acc", "it only passes between two programs"),
    ("train_mmi_fmmi_indirect.sh", "model_deriv.?.gmmacc", "it only passes between two programs of one iteration"),
    (
        "align_fmllr_lats.sh",
        "fsts.*",
        "they have transition costs, so unlike other graphs no later script can use them",
    ),
    *((script, "[0-9].*", "they are the files of single iterations, such as 0.mat") for script in NEW_MODELS),
    *((script, "questions.qst", "it is questions.int again") for script in NEW_MODELS if script != "train_mono.sh"),
]

# And why only we do.
ADDED = [
    ("*", "*log/*.log", "the command's log"),
    ("*", "*log/warnings.txt", "the warnings about single utterances"),
    ("*", "*.lock", "it keeps two runs out of one directory"),
    ("*", "*.made-from.json", "it tells a rerun what is up to date"),
    ("mkgraph.sh", "phones/disambig.csl", "it is copied from the lang directory with its neighbours"),
    ("make_denlats.sh", "dengraph/phones/disambig.csl", "as for mkgraph.sh"),
    ("*_fmllr*.sh", "fmllr/*", "the earlier passes, from which a rerun continues"),
    ("train_mono.sh", "delta_opts", "it is written even if it is empty, as cmvn_opts is"),
    ("decode*.sh", "*hyp.txt", "the best paths, as words"),
    (DISCRIMINATIVE, "run.json", "the options and inputs, for continuing"),
    (DISCRIMINATIVE, "progress.jsonl", "the figures of each iteration"),
    (DISCRIMINATIVE, "report.html", "those figures, drawn"),
    (DISCRIMINATIVE, "log/skipped.txt", "the utterances that were not used"),
    ("train_mpe.sh", "0.mdl", "the starting model, which Kaldi's other training scripts keep too"),
    ("train_smbr.sh", "0.mdl", "as for train_mpe.sh"),
    ("train_mmi_fmmi*.sh", "num_jobs", "Kaldi's other training scripts write it too"),
]

# Files that both write, and why their contents differ.
DIFFERENT = [
    ("train_map.sh", "final.occs", "its sums are rounded otherwise; tests/adaptation compares them"),
    ("train_mmi_fmmi*.sh", "objf.?.log", "Kaldi logs a weighted acoustic likelihood, and we the MMI objective"),
]

# Our default of 20 is a documented difference. It changes two of the adapted best paths, and their speaker's transform.
OPTIONS = {"decode_fmllr.sh": "--min-active 200"}


def equal(ours, theirs):
    return ours == theirs


def objectives_agree(ours, theirs):
    return abs(ours - theirs) < 1e-4


def alignments_agree(ours, theirs):
    return np.concatenate([frames(ours[key]) == frames(theirs[key]) for key in theirs]).mean() >= 0.995


def best_paths_agree(ours, theirs):
    """But for one utterance, since rounding may decide a near tie."""
    return sum(ours[key] != theirs[key] for key in theirs) <= 1


def arrays_agree(ours, theirs):
    """To 0.5% of the distance from the starting model, or from the transform that changes nothing."""
    return all(
        np.linalg.norm(np.subtract(ours[key], theirs[key])) <= 0.005 * np.linalg.norm(theirs[key]) for key in theirs
    )


AGREE = {
    "name": equal,
    "text": equal,
    "copy": equal,
    "sizes": equal,
    "graph": equal,
    "objective": objectives_agree,
    "alignments": alignments_agree,
    "lattices": best_paths_agree,
    "transforms": arrays_agree,
    "model": arrays_agree,
    "fmpe": arrays_agree,
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The summary of a drop-in's directory. Each runs once."""
    prepare(root := tmp_path_factory.mktemp("recipe"))

    @cache
    def summary(script):
        if script.startswith("decode"):
            summary("mkgraph.sh")
        return run_script(ROOT / "egs/steps", script, root, OPTIONS.get(script, ""))

    return summary


def check_differences(script, files, table):
    """The table must explain each of the files. A row for particular scripts must also be needed by each of them."""
    rows = [(scripts, pattern) for scripts, pattern, _ in table if fnmatchcase(script, scripts)]
    assert [file for file in sorted(files) if not any(fnmatchcase(file, pattern) for _, pattern in rows)] == []
    particular = [pattern for scripts, pattern in rows if scripts != "*"]
    assert [pattern for pattern in particular if not any(fnmatchcase(file, pattern) for file in files)] == []


@pytest.mark.parametrize("script", CALLS)
def test_a_drop_in_writes_what_kaldis_script_does(written, script):
    stored = json.loads(summary_file(script).read_text())
    assert stored["arguments"] == CALLS[script], "remake the summaries: see tests/kaldi_scripts.py"
    ours, theirs = written(script), stored["files"]
    check_differences(script, theirs.keys() - ours.keys(), OMITTED)
    check_differences(script, ours.keys() - theirs.keys(), ADDED)

    different = []
    for file in sorted(ours.keys() & theirs.keys()):
        (our_kind, found), (kind, expected) = ours[file], theirs[file]
        assert our_kind == kind, file
        if isinstance(expected, dict):
            assert list(found) == list(expected), f"the keys of {file}"
        if not AGREE[kind](found, expected):
            different.append(file)
    check_differences(script, different, DIFFERENT)
