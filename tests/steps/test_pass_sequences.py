"""What each pass is given, in the commands that run several: adapted align and decode, and four-directory train."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.complexity.mixtures import estimate
from kaldi_discrim.io.files import digest
from kaldi_discrim.options import flag
from kaldi_discrim.passes import fmllr, runner
from kaldi_discrim.passes.alignments import AlignmentOptions, AlignmentPass
from kaldi_discrim.passes.fmllr import FmllrOptions, FmllrPass
from kaldi_discrim.passes.lattices import LatticePass
from kaldi_discrim.passes.ml import MlPass
from kaldi_discrim.passes.runner import SplitOptions
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.aligner import AlignerOptions
from kaldi_discrim.search.decoder import BeamOptions
from kaldi_discrim.steps import train_from_model
from kaldi_discrim.steps.make_denlats import DENLAT_BEAMS
from kaldi_discrim.steps.train_from_model import PreparationOptions
from searching import transforms_in
from tiny import DATA, another_value

ESTIMATION = FmllrOptions(fmllr_update_type="diag", fmllr_min_count=50.0, silence_weight=0.25)
RUNNING = SplitOptions(nj=1, cmd="queue.pl --mem 1G", num_threads=1, max_skipped=0.25)


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    """Whatever --cmd is, the work is done on threads."""
    monkeypatch.setattr(runner.Cluster, "of", lambda *_: None)


@pytest.fixture
def trained(monkeypatch):
    """Takes the place of discriminative training, and lists the inputs and options that it would have had."""
    calls = []
    monkeypatch.setattr(train_from_model, "train", lambda *given, **_: calls.append((given[0], given[3])))
    return calls


def story(passes):
    """A line for each pass, with its directory and the models, transforms and paths that it takes."""

    def seen(source):
        return f"{source.model_path}{f' + {source.transform_dir}' if source.transforms else ''}"

    def told(task):
        if isinstance(task, FmllrPass):
            return f"adapt {task.target.model_path} on {task.paths.directory} of {seen(task.earlier)}"
        if isinstance(task, MlPass):
            return f"sum {seen(task.frames.source)} on {task.frames.alignments.directory}"
        return f"{'align' if isinstance(task, AlignmentPass) else 'decode'} {seen(task.source)}"

    return [f"{each.directory}: {told(each.task)}" for each in passes]


def options_of(passes, kind):
    return [each.task.options for each in passes if isinstance(each.task, kind)]


def assert_run_as_asked(passes):
    assert {(each.running, len(each.jobs)) for each in passes} == {(RUNNING, 1)}


def assert_same_transforms(first, second):
    first, second = transforms_in(first), transforms_in(second)
    assert len(first) == 2
    np.testing.assert_equal(first, second)


def test_an_adapted_alignment(passes):
    search = AlignerOptions(acwt=0.125, beam=9.0, retry_beam=50.0, self_loop_scale=0.2)
    last = AlignmentOptions(search=search, boost_silence=1.25, ctm=True, lattices=True)
    kd.align(*DATA, "exp/sat", "out", **last.by_keyword(), **ESTIMATION.by_keyword(), **RUNNING.by_keyword())
    assert story(passes) == [
        "out/fmllr/ali: align exp/sat/final.alimdl",
        "out/fmllr/trans: adapt exp/sat/final.adaptmdl on out/fmllr/ali of exp/sat/final.alimdl",
        "out: align exp/sat/final.mdl + out/fmllr/trans",
    ]
    assert [each.task.options for each in passes] == [replace(last, ctm=False, lattices=False), ESTIMATION, last]
    assert passes[1].task.acwt is None
    assert_run_as_asked(passes)
    assert_same_transforms("out", "out/fmllr/trans")


@pytest.mark.parametrize(
    ("given", "first", "target", "final"),
    [
        ({}, "sat/final.alimdl", "sat/final.adaptmdl", "sat/final.mdl"),
        ({"alignment_model": "exp/si/3.mdl"}, "si/3.mdl", "sat/final.adaptmdl", "sat/final.mdl"),
        ({"adapt_model": "exp/si/3.mdl"}, "sat/final.alimdl", "si/3.mdl", "sat/final.mdl"),
        ({"final_model": "exp/si/3.mdl"}, "sat/final.alimdl", "sat/final.adaptmdl", "si/3.mdl"),
        ({"model": "exp/si/3.mdl", "fmllr": True}, "si/3.mdl", "si/3.mdl", "si/3.mdl"),
    ],
)
def test_an_adapted_decode(passes, given, first, target, final):
    last = BeamOptions(acwt=0.125, beam=12.0, lattice_beam=5.0, max_active=900, min_active=7, look_ahead=False)
    options = last.by_keyword() | ESTIMATION.by_keyword() | RUNNING.by_keyword() | {"model": "exp/sat/final.mdl"}
    kd.decode("graph", "data/small", "out", first_beam=9, first_max_active=300, lmwt=10, **options | given)
    assert story(passes) == [
        f"out.si: decode exp/{first}",
        f"out/fmllr/pre_trans: adapt exp/{target} on out.si of exp/{first}",
        f"out/fmllr/decode: decode exp/{target} + out/fmllr/pre_trans",
        f"out/fmllr/trans: adapt exp/{target} on out/fmllr/decode of exp/{target} + out/fmllr/pre_trans",
        f"out: decode exp/{final} + out/fmllr/trans",
    ]
    early = replace(last, beam=9, max_active=300, lattice_beam=6)
    assert options_of(passes, LatticePass) == [early, replace(last, lattice_beam=4), last]
    assert [(each.task.options, each.task.acwt) for each in passes[1::2]] == [(ESTIMATION, 0.125)] * 2
    assert_run_as_asked(passes)
    assert_same_transforms("out", "out/fmllr/trans")


def test_a_given_first_pass_is_not_made_again(passes):
    kd.decode("graph", "data/small", "exp/sat/out", si_dir="exp/si/decode", lmwt=10)
    assert story(passes)[0].endswith("pre_trans: adapt exp/sat/final.adaptmdl on exp/si/decode of exp/sat/final.alimdl")
    assert not Path("exp/sat/out.si").exists()


def test_the_rounds_of_adaptive_training(passes, trained):
    options = {"align_beam": 9, "align_acwt": 0.125, "denlats_beam": 11, **RUNNING.by_keyword()}
    train_from_model.train_from_model(
        *map(Path, (*DATA, "exp/si", "out")), None, options | {"sat": True, "sat_rounds": 4}, Console()
    )
    expected, model, transforms = [], "exp/si/final.mdl", ""
    for number, aligned_in in ((1, 1), (2, 1), (3, 1), (4, 4)):
        folder, ali = f"out/sat/{number}", f"out/sat/{aligned_in}/ali"
        if number == aligned_in:
            expected.append(f"{ali}: align {model}{transforms}")
            transforms = transforms and f" + {ali}"  # which has a copy of them
        expected.append(f"{folder}/trans: adapt {model} on {ali} of {model}{transforms}")
        expected += [f"{folder}/model: sum {model} + {folder}/trans on {ali}"] * 2
        model, transforms = f"{folder}/model/final.mdl", f" + {folder}/trans"
    expected += [f"out/ali: align {model}{transforms}", "out/denlats: decode out/ali/final.mdl + out/ali"]
    assert story(passes) == expected

    assert options_of(passes, AlignmentPass) == [AlignmentOptions(search=AlignerOptions(beam=9, acwt=0.125))] * 3
    assert options_of(passes, FmllrPass) == [FmllrOptions()] * 4
    assert options_of(passes, LatticePass) == [replace(DENLAT_BEAMS, beam=11)]
    assert_run_as_asked(passes)
    assert_same_transforms("out/sat/4/ali", "out/sat/3/trans")
    assert_same_transforms("out/ali", "out/sat/4/trans")
    assert digest("out/ali/final.mdl") == digest(model)
    assert digest("out/ali/final.alimdl") == digest("exp/si/final.mdl")
    for_training = {name: value for name, value in RUNNING.by_keyword().items() if name != "nj"}
    assert trained == [(Inputs(*map(Path, (*DATA, "out/ali", "out/denlats"))), for_training)]


def test_each_iteration_of_a_round_starts_from_the_one_before(passes, trained, run):
    run("train", "--sat", "--sat.rounds=1", *DATA, "exp/sat", "out")
    gmms = kd.load_model("exp/sat/final.mdl").gmms
    for task in (each.task for each in passes if isinstance(each.task, MlPass)):
        np.testing.assert_allclose(task.gmms.means, gmms.means, atol=1e-3)
        sums = task.open()(*task.items(list(task.frames.source.data.features))[0])[0].sums["gaussians"]
        gmms = estimate(gmms, sums)
    np.testing.assert_allclose(kd.load_model("out/sat/1/model/final.mdl").gmms.means, gmms.means, atol=1e-3)
    assert digest("out/sat/1/model/final.alimdl") == digest("exp/sat/final.alimdl")


@pytest.mark.parametrize(
    ("source", "first_pass"),
    [
        ("exp/si", "out/ali: align exp/si/final.mdl"),
        ("exp/ali", "out/ali: align exp/ali/final.mdl + exp/ali"),
        ("exp/sat", "out/ali/fmllr/ali: align exp/sat/final.alimdl"),
    ],
)
def test_where_train_takes_its_transforms_from(passes, trained, run, source, first_pass):
    run("train", *DATA, source, "out")
    assert story(passes)[0] == first_pass
    assert story(passes)[-1] == f"out/denlats: decode out/ali/final.mdl{'' if source == 'exp/si' else ' + out/ali'}"
    assert not passes[-1].task.allow_partial


# For the options of train that are not those of a search: a value, and how it shows in the passes that run again.
OWN_OPTIONS = {
    "sat": (True, lambda passes: passes[0].directory == "out/sat/1/ali"),
    "sat.rounds": (2, lambda passes: passes[0].directory == "out/sat/2/trans"),
    "nj": (1, lambda passes: [len(each.jobs) for each in passes] == [1, 1]),
    "transform_dir": ("exp/ali", lambda passes: story(passes)[0] == "out/ali: align exp/si/final.mdl + exp/ali"),
}


@pytest.mark.parametrize("spec", PreparationOptions.specs(), ids=lambda spec: spec.name)
def test_an_option_of_train_reaches_its_pass_and_reruns_no_earlier_one(passes, trained, run, spec):
    group, name = spec.path[0], spec.path[-1]
    command = "train", "--num-threads=1", "--sat.rounds=1", f"--sat={spec.name == 'sat.rounds'}", *DATA, "exp/si", "out"
    run(*command)
    passes.clear()
    value, shows = (another_value(spec), None) if group in ("align", "denlats") else OWN_OPTIONS[spec.name]
    run(*command, f"{flag(spec.name)}={value}")
    if group == "align":
        assert [each.task.options.search for each in passes] == [AlignerOptions(**{name: value})]
    elif group == "denlats":
        assert [each.task.options for each in passes] == [replace(DENLAT_BEAMS, **{name: value})]
    else:
        assert shows(passes)


def test_without_references_the_first_pass_takes_its_words_at_the_acoustic_scale(tiny, run):
    def first_pass(*more):
        run("decode", "--acwt=0.01", *more, "graph", "data/small", "exp/sat/out")
        return Path("exp/sat/out.si/hyp.txt").read_text()

    Path("data/small/text").unlink()
    assert first_pass() == first_pass("--lmwt=100") != first_pass("--lmwt=10")


def test_fmllr_weighs_the_paths_of_a_lattice_at_the_acoustic_scale(tiny, run, monkeypatch):
    scales, posteriors = set(), fmllr.frame_posteriors
    monkeypatch.setattr(fmllr, "frame_posteriors", lambda each, acwt: scales.add(acwt) or posteriors(each, acwt=acwt))
    run("decode", "--acwt=0.125", "--lmwt=10", "graph", "data/small", "exp/sat/out")
    assert scales == {0.125}
