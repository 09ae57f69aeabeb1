"""Each option of align, decode, make-denlats and make-graph reaches the code that uses it.

The cases are looked up from the options' definitions, so a new option fails here until it has one. Each case runs in
a directory that holds the result without the option, so it also fails if the option is missing from a resume key.
"""

from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import pytest

from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.options import flag
from kaldi_discrim.passes import lattices, runner
from kaldi_discrim.passes.alignments import AlignmentPass
from kaldi_discrim.search import aligner, decoder
from kaldi_discrim.search.scores import memory_limit
from kaldi_discrim.steps.align import AlignOptions
from kaldi_discrim.steps.decode import DecodeOptions
from kaldi_discrim.steps.make_denlats import DenlatOptions
from kaldi_discrim.steps.make_graph import MakeGraphOptions
from searching import contents, write_mapping

# Each command's options, its arguments, and the files that hold its result.
COMMANDS = {
    "align": (AlignOptions, "{data} data/lang {model} {model}/out", "ali.*"),
    "decode": (DecodeOptions, "--lmwt=10 graph {data} {model}/out", "lat.*"),
    "make-denlats": (DenlatOptions, "{data} data/lang {model} {model}/out", "lat.*"),
    "make-graph": (MakeGraphOptions, "data/lang {model} {model}/out", "HCLG.fst"),
}


def arguments(command, model="exp/si", data="data/small"):
    return [command, *COMMANDS[command][1].format(data=data, model=model).split()]


@dataclass(frozen=True)
class Effect:
    """Giving an option this `value` changes `files`, which are by default those that hold the result."""

    value: object
    files: str = ""
    given: str = ""  # other options, in both runs
    model: str = "exp/si"
    data: str = "data/small"


PLAIN, ADAPTED = {"model": "exp/plain", "data": "data/plain"}, {"model": "exp/sat"}
# The aligner always keeps some states, so its beams matter only where something leads it far from the best path.
ASTRAY = "--boost-silence=1e10 --retry-beam=0 --max-skipped=1"
EFFECTS = {
    "transition_scale": Effect(30),
    "self_loop_scale": Effect(3),
    "acwt": Effect(0.02),
    "beam": Effect(1, given="--min-active=0"),
    "lattice_beam": Effect(1),
    "max_active": Effect(3, given="--min-active=0"),
    "min_active": Effect(0, given="--beam=2"),
    "look_ahead": Effect(False, given="--beam=6 --min-active=0"),
    "lm": Effect("lm.arpa"),
    "remove_oov": Effect(True, given="--lm=lm.arpa"),
    "nj": Effect(1),
    "boost_silence": Effect(1000),
    "ctm": Effect(True, "words.ctm"),
    "recording_ctm": Effect(True, "words.ctm", "--ctm"),
    "align textgrid": Effect("exp/si/out", "*.TextGrid"),
    "scores": Effect(True, "scores.tsv"),
    "lattices": Effect(True, "lat.*"),
    "align lattice_beam": Effect(0, "lat.*", "--lattices --beam=30 --lattice-beam=30"),
    "align beam": Effect(40, given=ASTRAY),
    "align final_beam": Effect(40, given=ASTRAY),
    "align retry_beam": Effect(40, given=ASTRAY),
    "iter": Effect(3),
    "model": Effect("exp/si/3.mdl"),
    "fmllr": Effect(True),
    "transform_dir": Effect("exp/ali"),
    "fmllr_update_type": Effect("diag", "trans.*", **ADAPTED),
    "fmllr_min_count": Effect(1e6, "trans.*", **ADAPTED),
    "silence_weight": Effect(1, "trans.*", **ADAPTED),
    "first.beam": Effect(1, "trans.*", "--min-active=0", **ADAPTED),
    "first.max_active": Effect(2, "trans.*", "--min-active=0", **ADAPTED),
    "alignment_model": Effect("exp/si/3.mdl", "trans.*", **ADAPTED),
    "adapt_model": Effect("exp/si/3.mdl", "trans.*", **ADAPTED),
    "final_model": Effect("exp/si/3.mdl", **ADAPTED),
    "si_dir": Effect("exp/si/decode", "trans.*", **ADAPTED),
    "vts": Effect(True, **PLAIN),
    "vts_passes": Effect(1, given="--vts --vts-passes=0", **PLAIN),
    "vts_power": Effect(1, given="--vts --vts-passes=0", **PLAIN),
    "mfcc_config": Effect("mfcc.conf", given="--vts --vts-passes=0", **PLAIN),
    "write_graphs": Effect(True, "fsts.*"),
    "word_determinize": Effect(False),
    "lmwt": Effect(500, "hyp.txt"),
    "word_ins_penalty": Effect(-50, "hyp.txt"),
    "decode_mbr": Effect(True, "hyp.txt", "--lmwt=500"),
    "details": Effect(False, "scoring_kaldi/*"),
    "nbest": Effect(2, "nbest.txt"),
    "decode ctm": Effect("exp/si/out/my.ctm", "my.ctm"),
    "decode json": Effect("exp/si/out/my.json", "my.json"),
    "decode textgrid": Effect("exp/si/out/mine", "mine/*"),
    "decode subtitles": Effect("exp/si/out/mine", "mine/*"),
    "decode subtitle_format": Effect("vtt", "mine/*", "--subtitles=exp/si/out/mine"),
    "skip_scoring": Effect(True, "wer_*"),
    "wer_output_filter": Effect("sed 's/ SIX//'", "wer_*"),
    "wer_ref_filter": Effect("sed 's/ SIX//'", "wer_*"),
    "wer_hyp_filter": Effect("sed 's/ SIX//'", "wer_*"),
}

# These change no file here, and have their own tests, below or beside the code that they control.
OTHERWISE_TESTED = {
    "careful",
    "max_mem",
    "scoring_script",
    "scoring_opts",
    "stage",
    "num_threads",
    "max_skipped",
    "max_unknown",
    "max_growth",
    "max_ngrams",
    "whole_lm",
    "mllr",
    "use_graphs",
    "min_lmwt",
    "max_lmwt",
    "cmd",
}


def having(name):
    return [command for command, (options, *_) in COMMANDS.items() if name in {spec.name for spec in options.specs()}]


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (command, spec.name)
        for command, (options, *_) in COMMANDS.items()
        for spec in options.specs()
        if spec.name not in OTHERWISE_TESTED
    ],
)
def test_an_option_changes_the_result(tiny, run, command, name):
    effect = EFFECTS.get(f"{command} {name}") or EFFECTS.get(name)
    assert effect, f"{flag(name)} of {command} needs a case in EFFECTS"

    def result(*more):
        run(*arguments(command, effect.model, effect.data), "--num-threads=1", *effect.given.split(), *more)
        pattern = effect.files or COMMANDS[command][2]
        return {file: data for file, data in contents(f"{effect.model}/out").items() if fnmatch(file, pattern)}

    assert result() != result(f"{flag(name)}={effect.value}")


@pytest.fixture
def searches(monkeypatch):
    """The numbers that each search starts with: acwt, beam, lattice beam, least and most states, and most links."""
    started = []

    class Recorded(decoder.Search):
        def start(self, graph, scorer, *numbers):
            started.append(numbers)
            super().start(graph, scorer, *numbers)

    for module in (decoder, aligner):
        monkeypatch.setattr(module, "Search", Recorded)
    return started


@pytest.mark.parametrize("command", having("max_mem"))
def test_the_kernels_get_each_beam_in_its_place(tiny, run, searches, monkeypatch, command):
    determinized, determinize = [], lattices.determinize
    monkeypatch.setattr(lattices, "determinize", lambda *given: determinized.append(given[1:]) or determinize(*given))
    beams = "--acwt=0.125 --beam=11 --lattice-beam=3 --min-active=7 --max-active=900 --max-mem=160000000"
    run(*arguments(command), *beams.split())
    assert {numbers[:5] for numbers in searches} == {(0.125, 11, 3, 7, 900)}
    assert {numbers[:2] for numbers in determinized} == {(0.125, 3)}
    least, most = (memory_limit(160_000_000, range(frames)) for frames in (1, 1000))
    assert all(least <= numbers[-1] <= most for numbers in searches + determinized)


def test_the_aligners_kernel_gets_each_beam_in_its_place(tiny, run, searches):
    run(*arguments("align"), "--acwt=0.125", "--beam=0.5", "--retry-beam=50", "--lattices", "--lattice-beam=3")
    assert {numbers[:3] for numbers in searches} == {(0.125, 0.5, 3), (0.125, 50, 3)}


def test_the_final_beam_is_for_the_last_pass_alone(passes, run):
    run(*arguments("align", "exp/sat"), "--beam=7", "--final-beam=50")
    searches = [each.task.options.search for each in passes if isinstance(each.task, AlignmentPass)]
    assert [(search.beam, search.retry_beam) for search in searches] == [(7, 40), (50, 0)]


def test_careful_alignment_lets_each_graph_overrun(tiny, run, monkeypatch):
    graphs, with_overrun = [], aligner.with_overrun
    monkeypatch.setattr(aligner, "with_overrun", lambda fst: graphs.append(fst) or with_overrun(fst))
    run(*arguments("align"))
    assert not graphs
    run(*arguments("align"), "--careful")
    assert len(graphs) == 8


def recorder(status):
    """Writes a program that notes its arguments, and returns the file that it notes them in."""
    Path("record").write_text(f'#!/bin/sh\necho "$@" >> recorded\nexit {status}\n')
    Path("record").chmod(0o755)
    return Path("recorded")


def test_a_scoring_script_gets_its_options_for_both_passes(tiny, run):
    recorded = recorder(0)
    run(*arguments("decode", "exp/sat"), "--scoring-script=record", "--scoring-opts=--min-lmwt 3")
    expected = [f"--cmd run.pl --min-lmwt 3 data/small graph exp/sat/{name}" for name in ("out.si", "out")]
    assert recorded.read_text().splitlines() == expected
    assert not list(Path("exp/sat").glob("out*/wer_*"))


def test_a_later_stage_only_scores(passes, run):
    before = contents("exp/si/decode")
    assert "%WER" in run("decode", "--stage=1", "--beam=1", "graph", "data/small", "exp/si/decode").out
    assert (passes, contents("exp/si/decode")["lat.1.gz"]) == ([], before["lat.1.gz"])


@pytest.mark.parametrize(
    ("name", "sides"), [("output", "0 ins, 0 del"), ("ref", "0 ins, 8 del"), ("hyp", "8 ins, 0 del")]
)
def test_each_filter_takes_its_own_side(tiny, run, name, sides):
    """The references are made equal to the hypotheses, and then the filter adds a word to each."""
    run(*arguments("decode"))
    Path("exp/si/out/hyp.txt").replace("data/small/text")
    assert sides in run(*arguments("decode"), f"--wer-{name}-filter=sed 's/$/ SIX/'").out


@pytest.mark.parametrize("command", having("cmd"))
def test_the_runner_is_called_with_the_threads(tiny, run, command):
    recorded = recorder(1)
    assert "job 1 failed" in run(*arguments(command), "--cmd=./record --mem 2G", "--num-threads=3", status=1).err
    assert recorded.read_text().startswith("--mem 2G --num-threads 3 JOB=1:")


@pytest.mark.parametrize("command", having("nj"))
def test_the_pool_gets_the_threads(tiny, run, monkeypatch, command):
    sizes, pool = [], runner.Pool
    monkeypatch.setattr(runner, "Pool", lambda size: sizes.append(size) or pool(size))
    monkeypatch.setattr(runner, "pool_for", lambda _, size: runner.Pool(size))
    run(*arguments(command), "--num-threads=3")
    assert sizes == [3]


@pytest.mark.parametrize("command", having("max_skipped"))
def test_the_limit_on_skipped_utterances_holds_for_a_kept_result_too(tiny, run, command):
    speakers = read_mapping(Path("data/small/utt2spk"))
    write_mapping("data/small/utt2spk", speakers | {max(speakers): "without-cmvn"})
    assert "skipped 1 of 8" in run(*arguments(command), "--max-skipped=0.2").err
    assert "--max-skipped is 0.1" in run(*arguments(command), "--max-skipped=0.1", status=1).err


@pytest.mark.parametrize("command", COMMANDS)
def test_running_options_and_moving_the_experiment_remake_nothing(passes, tiny, run, monkeypatch, command):
    given = arguments(command, "exp/si" if command == "make-denlats" else "exp/sat")
    run(*given, "--num-threads=1")
    passes.clear()
    monkeypatch.chdir(tiny.rename(tiny.with_name("moved")))
    limit = ["--max-skipped=0.5"] if command in having("max_skipped") else []
    printed = run(*given, "--num-threads=2", "--cmd=false", *limit)
    assert "is up to date" in printed.out
    assert (passes, printed.err) == ([], "")
