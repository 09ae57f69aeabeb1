"""A pass's resume key changes with each option and each file that it reads, and with nothing else."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from kaldi_discrim.adaptation.passes import HeldOutPass, Recogniser
from kaldi_discrim.dirs.checksums import resume_key
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.job_files import ALIGNMENTS, LATTICES, JobFiles
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.passes.aligned_frames import AlignedFrames
from kaldi_discrim.passes.alignments import AlignmentOptions, AlignmentPass
from kaldi_discrim.passes.fmllr import FmllrOptions, FmllrPass
from kaldi_discrim.passes.lattices import LatticePass
from kaldi_discrim.passes.ml import MlPass
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import SplitOptions, run_pass
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.decoder import BeamOptions
from searching import contents
from tiny import DATA, another_value, move_gaussians

GMMS = kd.Gmms(np.array([0, 1], np.int32), np.ones(1), np.zeros((1, 2)), np.ones((1, 2)))


def tasks(root=Path()):
    """One of each kind of pass. No file is read until a key is asked for."""
    model_dir, lang = ModelDirectory(root / "exp/si"), Lang(root / "data/lang")
    source = ModelAndData(model_dir, DataDirectory(root / "data/small")).with_model(model_dir, root / "exp/ali")
    target, lattices = ModelDirectory.at(root / "exp/sat/final.adaptmdl"), JobFiles(root / "exp/si/decode", LATTICES)
    return {
        "align": AlignmentPass(source, lang, AlignmentOptions()),
        "decode": LatticePass(source, GraphDirectory.at(root / "graph"), BeamOptions()),
        "fmllr": FmllrPass(target, source, lattices, 0.1, lang, FmllrOptions()),
        "ml": MlPass(AlignedFrames(source, JobFiles(root / "exp/ali", ALIGNMENTS)), GMMS),
    }


def keys(root=Path()):
    return {name: resume_key(task) for name, task in tasks(root).items()}


def append(path):
    with open(path, "ab") as file:
        file.write(b"\n")


ALL, LANG = set(tasks()), {"align", "fmllr"}
READERS = {
    "data/small/{feats.scp,cmvn.scp,utt2spk,text,frame_shift}": ALL,
    "mfcc/{feats.ark,cmvn.ark}": ALL,
    "exp/si/{final.mdl,tree,cmvn_opts,delta_opts,splice_opts,final.mat,final.fmpe}": ALL,
    "exp/ali/{trans.1,trans.2}": ALL,
    "exp/ali/{ali.1.gz,ali.2.gz}": {"ml"},
    "exp/si/decode/{lat.1.gz,lat.2.gz}": {"fmllr"},
    "exp/sat/{final.adaptmdl,cmvn_opts,final.mat}": {"fmllr"},
    "data/lang/{L.fst,words.txt,phones.txt,oov.int}": LANG,
    "data/lang/phones/{silence.csl,optional_silence.csl,align_lexicon.int,word_boundary.int}": LANG,
    "graph/{HCLG.fst}": {"decode"},
    "data/lang/{G.fst}": set(),
    "exp/si/{3.mdl,3.fmpe,final.occs}": set(),
    "exp/sat/{final.mdl,final.alimdl}": set(),
    "exp/ali/{final.mdl,log/align.log}": set(),
}


@pytest.mark.parametrize(("files", "readers"), READERS.items(), ids=READERS)
def test_a_file_counts_for_the_passes_that_read_it(tiny, files, readers):
    folder, names = files.removesuffix("}").split("{")
    for name in names.split(","):
        before = keys()
        append(folder + name)
        assert {kind for kind, key in keys().items() if key != before[kind]} == readers, name


@pytest.mark.parametrize("name", ["cmvn_opts", "delta_opts", "splice_opts"])
def test_a_config_file_that_the_feature_options_name_counts(tiny, name):
    if name == "splice_opts":
        Path("exp/si/final.mat").touch()
    Path("exp/si", name).write_text("--config=features.conf\n")
    Path("features.conf").touch()
    before = keys()
    append("features.conf")
    assert not keys().items() & before.items()


def test_the_fmpe_transform_of_an_iteration_counts(tiny):
    model_dir = ModelDirectory.at(Path("exp/si/3.mdl"))
    append("exp/si/3.fmpe")
    before = resume_key(model_dir)
    append("exp/si/3.fmpe")
    assert resume_key(model_dir) != before


@pytest.mark.parametrize("kind", ["align", "decode", "fmllr"])
def test_each_option_counts(tiny, kind):
    task = tasks()[kind]
    changed = [task.options.of({spec.keyword: another_value(spec)}) for spec in task.options.specs()]
    assert len({resume_key(replace(task, options=each)) for each in (task.options, *changed)}) == 1 + len(changed)


def test_what_is_neither_option_nor_file_counts(tiny):
    usual = tasks()
    source, frames = usual["align"].source, usual["ml"].frames
    variants = [
        *usual.values(),
        replace(usual["align"], source=replace(source, transforms=None)),
        replace(usual["decode"], allow_partial=False),
        replace(usual["decode"], word_determinize=False),
        replace(usual["align"], writes_graphs=True),
        replace(usual["align"], stored_graphs=JobFiles(Path("exp/ali"), ALIGNMENTS)),
        replace(usual["fmllr"], fallback=source.model_dir),
        replace(usual["fmllr"], acwt=0.2),
        replace(usual["fmllr"], acwt=None),
        replace(usual["fmllr"], thinned=True),
        replace(usual["ml"], summed=frames),
        replace(usual["ml"], summed=replace(frames, source=replace(source, transforms=None))),
        *(replace(usual["ml"], gmms=replace(GMMS, **{name: getattr(GMMS, name) + 1})) for name in vars(GMMS)),
    ]
    assert len(set(map(resume_key, variants))) == len(variants)


def test_all_that_a_round_of_adaptation_is_given_counts(tiny):
    decoding = tasks()["decode"]
    recogniser = Recogniser(decoding.source.model_dir, Lang(Path("data/lang")), decoding.graph, None, 14, 0)
    usual = HeldOutPass(decoding.source, recogniser, [["a"], ["b"]], [GMMS, GMMS], ["a"])
    variants = [
        usual,
        replace(usual, groups=[["b"], ["a"]]),
        replace(usual, models=[GMMS, replace(GMMS, means=GMMS.means + 1)]),
        replace(usual, transcribed=[]),
        *(replace(usual, recogniser=replace(recogniser, **{name: 1})) for name in ("lmwt", "word_penalty")),
    ]
    assert len(set(map(resume_key, variants))) == len(variants)


def test_paths_and_times_do_not_count(tiny):
    moved = shutil.copytree(tiny, tiny.with_name("moved"), copy_function=shutil.copy)
    assert keys(moved) == keys()


def test_where_frames_are_cached_does_not_count(tiny):
    task = tasks()["ml"]
    assert resume_key(replace(task, frames=replace(task.frames, cache=Path("cache")))) == resume_key(task)


def test_features_from_a_command_are_never_up_to_date(tiny):
    Path("data/small/feats.scp").write_text("utterance cat some.mat |\n")
    assert not keys().items() & keys().items()


@pytest.mark.parametrize(
    ("path", "old", "new"),
    [
        ("exp/plain/vts_opts", "passes=0", "passes=1"),
        ("exp/plain/vts_opts", "power=0.5", "power=0.6"),
        ("exp/plain/vts_opts", "lifter=22", "lifter=20"),
        ("data/plain/text", " SIX ", " TWO "),
        ("data/plain/utt2spk", "train00-03 train00", "train00-03 train01"),
    ],
)
def test_a_command_runs_again_after_an_edit_and_only_then(passes, path, old, new):
    flags = "--version=1 --vts-passes=0 --vts-power=0.5 --use-energy=false --cepstral-lifter=22"
    Path("exp/plain/vts_opts").write_text(flags)
    for _ in range(2):
        kd.align("data/plain", "data/lang", "exp/plain", "out")
    assert len(passes) == 1
    Path(path).write_text(Path(path).read_text().replace(old, new))
    kd.align("data/plain", "data/lang", "exp/plain", "out")
    assert len(passes) == 2


@pytest.mark.parametrize(
    ("model", "first_to_run"),
    [("final.alimdl", "out.si"), ("final.adaptmdl", "out/fmllr/pre_trans"), ("final.mdl", "out")],
)
def test_an_adapted_decode_starts_again_at_the_first_pass_that_uses_a_new_model(passes, model, first_to_run):
    command = "graph", "data/small", "out"
    kd.decode(*command, model="exp/sat/final.mdl", lmwt=10)
    order = [each.directory for each in passes]
    passes.clear()
    move_gaussians(f"exp/sat/{model}")
    kd.decode(*command, model="exp/sat/final.mdl", lmwt=10)
    assert [each.directory for each in passes] == order[order.index(first_to_run) :]


def change_transitions():
    model = kd.load_model("exp/si/final.mdl")
    transitions = replace(model.transitions, log_probs=model.transitions.log_probs * np.float32(1.5))
    kd.save_model("exp/si/final.mdl", replace(model, transitions=transitions))


GRAPH_CHANGES = {
    "Gaussians": (lambda: move_gaussians("exp/si/final.mdl"), False),
    "features": (lambda: append("exp/si/cmvn_opts"), False),
    "transitions": (change_transitions, True),
    "tree": (lambda: append("exp/si/tree"), True),
    "lexicon": (lambda: shutil.copy("data/lang/L.fst", "data/lang/L_disambig.fst"), True),
    "grammar": (lambda: shutil.copy("lm.arpa", "data/lang/G.fst"), True),
}


@pytest.mark.parametrize(("change", "is_remade"), GRAPH_CHANGES.values(), ids=GRAPH_CHANGES)
def test_what_a_graph_is_remade_for(tiny, run, change, is_remade):
    change()
    assert ("is up to date" not in run("make-graph", "data/lang", "exp/si", "graph").out) == is_remade


def test_other_gaussians_remake_the_denominator_lattices_but_not_their_graph(tiny, run):
    run("make-denlats", *DATA, "exp/si", "out")
    before = contents("out")
    move_gaussians("exp/si/final.mdl")
    assert "out/dengraph/HCLG.fst is up to date" in run("make-denlats", *DATA, "exp/si", "out").out
    assert {name for name, data in contents("out").items() if data != before[name]} == {"lat.1.gz", "lat.2.gz"}


def test_which_utterances_each_job_has_counts(tiny):
    task = tasks()["align"]
    utterances = list(task.source.data.features)
    for first in (4, 3):
        with claim_result("align", Path("out"), Console()) as out:
            run_pass(task, [utterances[:first], utterances[first:]], out, SplitOptions())
        assert list(dict(kd.read_alignments("ark:out/ali.1.gz"))) == utterances[:first]
