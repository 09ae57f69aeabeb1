"""`build` and `check` from end to end, on about a minute of speech."""

import gzip
import json
import re
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import kaldi_discrim as kd
from kaldi_discrim.dirs.system import SystemInfo, read_system_file
from kaldi_discrim.formats.arpa import encode_arpa
from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.lm.kneser_ney import kneser_ney
from kaldi_discrim.lm.text import Text
from kaldi_discrim.recipe import build as recipe
from kaldi_discrim.recipe import language_model
from kaldi_discrim.recipe.build import build
from kaldi_discrim.recipe.corpus import Corpus
from kaldi_discrim.recipe.demo import CORPUS
from kaldi_discrim.recipe.options import BuildOptions
from kaldi_discrim.recipe.publish import portable
from kaldi_discrim.recipe.validation import DISCRIMINATIVE, FMPE, ML, Graphs, Trial, Validation
from kaldi_discrim.recipe.work import Work
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.scoring.best_paths import ErrorsAtWeights
from kaldi_discrim.scoring.references import ScoredHypotheses
from kaldi_discrim.scoring.wer import WordErrors
from sounds import record, speech


class Heard(Console):
    def __init__(self):
        self.lines, self.warnings = [], []
        self.say, self.warn = self.lines.append, self.warnings.append


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    """Two of the demo's speakers as a user might have them: in prose, with spaces in paths, and with faults."""
    root = tmp_path_factory.mktemp("recipe") / "my work"
    corpus = root / "my corpus"
    for speaker in ("train00", "train01"):
        for path in shutil.copytree(CORPUS / "recordings/train" / speaker, corpus / speaker).glob("*.txt"):
            path.write_text(f'"{", ".join(path.read_text().split()).capitalize()}."\n')
    (corpus / "train00/train00-04.txt").write_text("A c y doubleyou!")
    record(corpus / "train00/silent.wav", np.zeros(16000, np.int16))
    record(corpus / "train00/empty.wav", np.zeros(0, np.int16))
    record(corpus / "train00/short.wav", speech(seconds=0.2), text="seven " * 5)
    record(corpus / "train01/wordless.wav", speech(rate=22050), rate=22050, text="")
    record(corpus / "train01/untranscribed.wav", speech(), text=None)
    record(corpus / "train01/unreadable.wav", speech()).write_bytes(b"not audio" * 20)
    (lexicon := root / "my lexicon.txt").write_text((CORPUS / "lexicon.txt").read_text() + "SEA S IY\nSEE S IY\n")
    faults = ("silent", "empty", "short", "wordless", "untranscribed", "unreadable")
    return SimpleNamespace(root=root, corpus=corpus, lexicon=lexicon, faults=faults)


@pytest.fixture(scope="session")
def built(inputs):
    """A system from those, which no test may change."""
    directory, console = inputs.root / "my system", Heard()
    info = build(inputs.corpus, inputs.lexicon, directory, BuildOptions.of({"num_threads": 1}), console)
    return SimpleNamespace(directory=directory, info=info, lines=console.lines, warnings="\n".join(console.warnings))


@pytest.fixture
def again(built, tmp_path, monkeypatch):
    """A copy of that system, in another working directory."""
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copytree(built.directory, "system"))


def files(directory, but=("work", "log", ".backup")):
    paths = (path.relative_to(directory) for path in directory.rglob("*") if path.is_file())
    return {str(path): (directory / path).read_bytes() for path in paths if path.parts[0] not in but}


def times_trained(system, stage):
    return (system / "work" / stage / "log/train-ml.log").read_text().count("Iteration 1:")


def interrupt(*arguments, **options):
    raise KeyboardInterrupt


def test_each_stage_has_a_line_and_the_last_give_the_wer_and_the_report(built):
    *stages, wer, report = built.lines
    assert [line.split(":")[0] for line in stages] == [
        *("Lexicon", "Features", "Monophones", "Triphones", "LDA+MLLT", "SAT"),
        *("Discriminative training", "fMPE", "Pronunciations", "Graph", "Validation"),
    ]
    assert wer.startswith(f"Validation WER: {built.info.validation_wer:.2f}%")
    assert str(built.directory / "report.html") in report
    assert read_system_file(built.directory) == built.info


def test_the_model_and_weights_are_those_with_the_fewest_errors(built):
    info, work = built.info, built.directory / "work"

    def rates(name):
        return {path.name: float(path.read_text().split()[1]) for path in (work / name).glob("wer_*")}

    before, after, adapted = rates("decode_ml"), rates("decode"), rates("decode_mllr")
    assert info.discriminative == (min(after.values()) < min(before.values()))
    chosen, source = (after, "discriminative") if info.discriminative else (before, "sat")
    assert info.mllr == (min(adapted.values()) < min(chosen.values()))
    chosen = adapted if info.mllr else chosen
    assert chosen[f"wer_{info.lmwt:g}_{info.word_ins_penalty}"] == min(chosen.values()) == round(info.validation_wer, 2)
    assert (built.directory / "final.mdl").read_bytes() == (work / source / "final.mdl").read_bytes()


def trial(kind, errors, is_given=False, **more):
    """Its best LM weight is its number of errors."""
    scored = ScoredHypotheses({}, WordErrors.of_rows([(50, errors, 0, 0)]), 0)
    graphs = Graphs(None, None, None, is_given)
    return Trial(kind, Path(kind), graphs, None, ErrorsAtWeights(errors, 0.0, scored), **more)


@pytest.mark.parametrize(("best", "is_given", "kept"), [(28, False, 28), (28, True, 17), (12, True, 12)])
def test_a_language_model_that_may_have_seen_the_validation_speech_gets_no_huge_weight(best, is_given, kept):
    assert Validation([trial(ML, best, is_given)]).info.lmwt == kept


def test_a_later_model_must_make_fewer_errors_than_all_before_it():
    trials = [trial(ML, 9), trial(DISCRIMINATIVE, 9), trial(FMPE, 10), trial(ML, 8, mllr=True)]
    assert Validation(trials[:3]).info == SystemInfo(9, 0, False, 18, 18, 50, mllr=False)
    assert Validation([*trials, trial(FMPE, 8)]).info == SystemInfo(8, 0, False, 16, 18, 50, mllr=True)
    assert Validation([*trials, trial(FMPE, 7)]).info == SystemInfo(7, 0, True, 14, 18, 50, mllr=False)


def test_high_effort_continues_after_a_kill_and_its_fmpe_models_can_be_used(tmp_path, monkeypatch, run):
    """There is one speaker, so no SAT leaves a model to estimate fMLLR for. Validation is made to take the last."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(recipe, "_FMPE_MINUTES", 0)
    monkeypatch.setattr(recipe, "_MINUTES_PER_UBM_GAUSSIAN", 0.2)
    monkeypatch.setattr(Validation, "best", property(lambda self: self.trials[-1]))
    for speaker in ("train00", "train01"):
        shutil.copytree(CORPUS / "recordings/train" / speaker, "corpus/one", dirs_exist_ok=True)
    arguments, options = ("corpus", CORPUS / "lexicon.txt", "system"), {"effort": "high", "num_threads": 1, "nj": 1}
    system, fmpe = Path("system"), Work.fmpe

    def only_the_first(work, *arguments, **options):
        return (fmpe if work.folder.name == "work" else interrupt)(work, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Work, "fmpe", only_the_first)
        with pytest.raises(KeyboardInterrupt):
            kd.build(*arguments, **options)
    trained = (system / "work/fmpe/1.fmpe").stat().st_mtime_ns
    kd.build(*arguments, **options)
    assert (system / "work/fmpe/1.fmpe").stat().st_mtime_ns == trained
    assert times_trained(system, "perturbed/lda_mllt") == 1

    larger = system / "work/perturbed"
    for work, model, graph in (("work", ".", "graph"), ("work/perturbed", "second", "graph/second")):
        sources = {"final.fmpe": "fmpe/final.fmpe", "final.adaptmdl": "lda_mllt/final.mdl", "tree": "lda_mllt/tree"}
        for name, source in sources.items():
            assert (system / model / name).read_bytes() == (system / work / source).read_bytes()
        assert (system / graph / "HCLG.fst").read_bytes() == (system / work / "graph/HCLG.fst").read_bytes()
    plain, copies = (dict(kd.read_features(f"scp:{each}/data/train/feats.scp")) for each in (system / "work", larger))
    assert copies.keys() == {prefix + key for key in plain for prefix in ("", "speed0.9-", "speed1.1-")}
    for key, features in plain.items():
        assert len(copies[f"speed0.9-{key}"]) == pytest.approx(len(features) / 0.9, abs=2)

    printed = run("transcribe", "--num-threads=1", system, "corpus")
    assert float(printed.out.splitlines()[-1].split()[1]) < 20
    assert "in 32 utterances" in run("align", "--num-threads=1", "corpus", system, "aligned").out

    kd.build(*arguments, **options | {"effort": "normal"})
    assert not [name for name in files(system) if "second" in name]


def test_faults_are_named_and_skipped(inputs, built):
    skipped = read_mapping(built.directory / "skipped.txt")
    assert set(inputs.faults) <= set(skipped)
    assert all(f"  {key}: " in built.warnings for key in inputs.faults)
    assert "too short for its transcript" in skipped["short"]
    assert skipped["untranscribed"].startswith("train01/untranscribed.wav has no")
    assert "resampled" in built.warnings
    assert (built.directory / "unknown_words.txt").read_text() == "DOUBLEYOU 1\n"


def test_transcripts_are_matched_to_the_lexicon(built):
    text = read_mapping(built.directory / "work/data/train/text") | read_mapping(
        built.directory / "work/data/valid/text"
    )
    assert text["train00-00"] == "G THREE W SIX R V EIGHT"


def test_no_stage_has_seen_the_validation_speech(inputs, built):
    work = built.directory / "work"
    valid, train = (read_mapping(work / "data" / name / "feats.scp") for name in ("valid", "train"))
    assert valid
    assert not valid.keys() & {*train, *read_mapping(work / "data/short/feats.scp")}
    archives = [path for path in work.rglob("*.gz") if not path.relative_to(work).parts[0].startswith("decode")]
    assert {"mono", "sat", "denlats"} <= {path.parent.name for path in archives}
    for path in archives:
        assert not any(f"{key} ".encode() in gzip.decompress(path.read_bytes()) for key in valid)
    corpus = Corpus.open(inputs.corpus, inputs.lexicon, 1, Console())
    for name, keys in (("lm_valid", train), ("lm", train | valid)):
        expected = language_model.estimate(language_model.transcripts(corpus, keys), corpus)
        assert (work / name / "lm.arpa").read_bytes() == encode_arpa(expected)


def test_a_moved_system_decodes_with_its_stored_weights(inputs, again, run):
    shutil.rmtree(again / "work")
    for name, contents in files(again, but=()).items():
        assert inputs.root.parent.name.encode() not in contents, name
    shutil.copytree(CORPUS / "recordings/test/test00", "new/speaker", ignore=shutil.ignore_patterns("*.txt"))
    run("make-features", "--mfcc-config", "system/conf/mfcc.conf", "new", "data")

    def words(**weights):
        (again / "system.json").write_text(json.dumps(json.loads((again / "system.json").read_text()) | weights))
        run("decode", "--num-threads", 1, "system/graph", "data", "system/decode")
        return sum(len(line.split()) for line in read_mapping(again / "decode/hyp.txt").values())

    assert words(word_ins_penalty=1000) < words(word_ins_penalty=0)


def test_a_rerun_from_elsewhere_trains_nothing_and_changes_nothing(inputs, built, monkeypatch, run):
    before = files(built.directory)
    monkeypatch.chdir(inputs.corpus)
    printed = run("build", "--num-threads", 1, ".", "../my lexicon.txt", "../my system")
    assert ".backup" not in printed.err
    assert files(built.directory, but=("work", "log")) == before
    assert all(times_trained(built.directory, stage) == 1 for stage in ("mono", "deltas", "lda_mllt", "sat"))


def test_the_old_system_stays_whole_until_a_new_one_is(inputs, built, again, monkeypatch):
    """The new one has one speaker, a lexicon with tones, and an ARPA file in lower case."""
    for speaker in ("train00", "train01"):
        shutil.copytree(CORPUS / "recordings/train" / speaker, "corpus/one", dirs_exist_ok=True)
    lines = (CORPUS / "lexicon.txt").read_text().splitlines()
    Path("tones.txt").write_text("".join(re.sub(r" IY", f" IY{n % 2 + 3}", s) + "\n" for n, s in enumerate(lines)))
    words = Text.of([line.split()[0].lower()] * 2 for line in lines)
    Path("lm.arpa").write_bytes(encode_arpa(kneser_ney(words.within(None, "<unk>"), 2)))

    with monkeypatch.context() as patch:
        patch.setattr(Work, "decode", interrupt)
        with pytest.raises(KeyboardInterrupt):
            kd.build("corpus", "tones.txt", again, lm="lm.arpa", num_threads=1)
    assert files(again) == files(built.directory)

    trained = times_trained(again, "lda_mllt")
    (again / "final.network").write_bytes(b"for the old tree")
    assert kd.build("corpus", "tones.txt", again, lm="lm.arpa", num_threads=1) == read_system_file(again)
    assert times_trained(again, "lda_mllt") == trained
    assert (again / "conf/pitch.conf").exists()
    assert not (again / "final.alimdl").exists()
    assert [path.parent.name for path in again.rglob("final.network")] == ["1"]  # in .backup
    assert "the training speech has only one speaker" in (again / "report.html").read_text()
    assert (again / ".backup/1/final.mdl").read_bytes() == (built.directory / "final.mdl").read_bytes()


def test_check_names_the_same_faults_and_writes_nothing(inputs, run):
    before = sorted(inputs.root.rglob("*"))
    printed = run("check", inputs.corpus, inputs.lexicon)
    assert all(f"{key}: " in printed.out + printed.err for key in inputs.faults)
    assert "Not in the lexicon: DOUBLEYOU (1)" in printed.out
    assert re.search(r"build would use 32 utterances .*, and skip 6\.", printed.out)
    assert sorted(inputs.root.rglob("*")) == before


@pytest.mark.parametrize(
    "contents",
    [
        b"",
        bytes(range(256)),
        b"nothing that the lexicon has\n",
        b"\\data\\\nngram 1=3\n\n\\1-grams:\n-1 A\n",
        b"\\data\\\nngram 1=3\n\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 other\n\n\\end\\\n",
        b"0 1 other other\n1\n",
    ],
)
def test_a_bad_language_model_is_refused_before_training(inputs, tmp_path, run, contents):
    (lm := tmp_path / "bad.lm").write_bytes(contents)
    for command, *system in (("check",), ("build", tmp_path / "system")):
        error = run(command, "--lm", lm, inputs.corpus, inputs.lexicon, *system, status=1).err
        assert "bad.lm" in error.splitlines()[-1]
    assert not (tmp_path / "system/work/data").exists()


def test_stages_run_through_cmd(inputs, tmp_path, monkeypatch):
    monkeypatch.setattr(Work, "ml", interrupt)
    cmd = f"{sys.executable} {Path(__file__).parents[1] / 'runner.py'}"
    with pytest.raises(KeyboardInterrupt):
        kd.build(inputs.corpus, inputs.lexicon, tmp_path, cmd=cmd, nj=1)
    assert list(tmp_path.glob("work/data/all/log/*.1.log"))


def test_another_model_is_not_replaced(inputs, tmp_path, run):
    (tmp_path / "final.mdl").write_text("precious")
    assert "that build did not write" in run("build", inputs.corpus, inputs.lexicon, tmp_path, status=1).err
    assert [path.name for path in tmp_path.iterdir()] == ["final.mdl"]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("/my work/corpus/a b/c.wav: it is empty", "a b/c.wav: it is empty"),
        ("/other disk/x/c.wav has the name of /d/e.wav", "c.wav has the name of e.wav"),
        ("'sox /a/b.wav -t wav - |' failed", "'sox b.wav -t wav - |' failed"),
        ("%WER 5 [ 1 / 20 ] and/or [ 2 / 20 ] </s>", "%WER 5 [ 1 / 20 ] and/or [ 2 / 20 ] </s>"),
    ],
)
def test_messages_lose_their_absolute_paths(message, expected):
    assert portable(message, Path("/my work/corpus")) == expected
