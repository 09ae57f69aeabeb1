"""Log-linear models: their trees, contexts, features and gradients, and the command."""

from dataclasses import replace
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest

import brute_force
import kaldi_discrim as kd
from conftest import ROOT, STAGES, enter
from helpers import Compiled, best_path_errors, word_errors
from kaldi_discrim.arrays import ints
from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.errors import FormatError
from kaldi_discrim.formats.tree import read_tree
from kaldi_discrim.io.files import digest, load
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.lattice.contexts import with_contexts
from kaldi_discrim.lattice.phone_alignment import align_phones
from kaldi_discrim.lattice.rescoring import DecodedBatch
from kaldi_discrim.lattice.views import as_lattice
from kaldi_discrim.model.tree import NOWHERE
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.structured.file import read_structured_model
from kaldi_discrim.structured.system import LogLinear, StructuredModel
from kaldi_discrim.training.log_linear.design import count_triphones, design
from kaldi_discrim.training.log_linear.examples import Example, Examples
from kaldi_discrim.training.log_linear.options import SCORE_SPACES, LogLinearOptions
from toy import Toy

KINDS = [*({"score_space": name} for name in SCORE_SPACES), {"score_space": "matched-context", "tying": "tree"}]
kinds = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: ",".join(kind.values()))


class Stage:
    """The demo's first three utterances, and a log-linear model designed from all its alignments."""

    def __init__(self, demo, **kind):
        self.lattices = dict(kd.read_lattices(STAGES / "lat.compact.ark"))
        self.features = dict(kd.read_features(STAGES / "feats.ark"))
        self.whole = Compiled(demo.train[:3], criterion="ml")
        self.model, self.system = self.whole.model, StructuredModel(self.whole.model)
        self.describe = design(
            self.whole.corpus, self.model, (batch.lattices for batch in self.whole.batches), LogLinearOptions(**kind)
        )

    def reference(self, key="train00-00"):
        """The features of an alignment's arcs, and its phones."""
        alignment, transitions = dict(kd.read_alignments(STAGES / "ali.ark"))[key], self.model.transitions
        aligned = align_phones(transitions, {"alignment": kd.Lattice.chain(alignment)})
        described = self.describe(
            self.system.acoustics(DecodedBatch.compile([key], aligned, self.features[key], transitions))
        )
        segment = described.graph.segment[spoken := described.graph.segment > 0]
        phones = zip(
            aligned.segments.phone[segment], aligned.segments.start[segment], aligned.segments.end[segment], strict=True
        )
        return described.features[described.row[described.unit[spoken]]], list(phones), alignment


def test_the_tree_gives_every_pdf_of_the_alignments(system):
    compiled = Compiled(system.train[:3], criterion="ml")
    tree, transitions = load(Path(system.train[2]) / "tree", read_tree), compiled.model.transitions
    assert tree.num_answers == transitions.num_pdfs
    lattices = [batch.lattices for batch in compiled.batches]
    assert count_triphones(compiled.corpus, tree, lattices)[1].sum() == sum(
        transitions.is_exit[x.alignment].sum() for x in lattices
    )
    with pytest.raises(kd.DiscrimError, match="does not give the pdfs"):
        count_triphones(compiled.corpus, replace(tree, key=ints(np.where(tree.key == 0, 2, tree.key))), lattices)


def test_text_trees_deep_trees_and_wide_contexts():
    def parsed(width, centre, nodes):
        return read_tree(
            Reader(BytesIO(f"ContextDependency {width} {centre} ToPdf {nodes} EndContextDependency".encode()))
        )

    tree = parsed(2, 1, "TE 1 3 ( NULL CE 0 SE 0 [ 0 2 ]\n{ TE -1 2 ( CE 1 CE 2 ) CE 3 } )")
    events = [[5, 1, 5, 0], [2, 2, 0, 1], [0, 2, 9, 0], [1, 2, 0, 0], [2, 2, 0, 2], [1, 0, 1, 0], [1, 3, 1, 0]]
    assert tree(ints(events)).tolist() == [0, 2, 1, 3, NOWHERE, NOWHERE, NOWHERE]
    assert parsed(1, 0, "SE 0 [ 1 ] { CE 0 " * 3000 + "CE 1" + " }" * 3000)(ints([[0, 2, 0, 0]])) == 1
    with pytest.raises(FormatError, match="more than one phone on each side"):
        parsed(5, 2, "SE 0 [ 1 ] { CE 0 CE 1 }")


@pytest.mark.parametrize("seed", range(6))
def test_contexts_keep_every_path_and_name_each_arcs_neighbours(tmp_path, seed):
    toy = Toy(tmp_path, seed, reordered=seed % 2)
    aligned = align_phones(toy.transitions, {"lattice": (lattice := toy.lattices["utt0"])})
    graph, triphones = with_contexts(aligned.graphs[0], aligned.segments)
    expanded = as_lattice(graph, aligned.segments, np.zeros(len(graph)))
    before, after = (
        sorted((p.words, p.ids, round(p.cost, 4)) for p in brute_force.all_paths(x)) for x in (lattice, expanded)
    )
    assert after == before
    assert len(expanded.connect_and_sort()) == len(graph) + 1
    for path in brute_force.all_paths(replace(expanded, word=ints(np.r_[1 + np.arange(len(graph)), 0]))):
        named = [row for row in triphones[np.array(path.words) - 1].tolist() if row[1]]
        phones = [0, *(phone for phone, _, _ in brute_force.phones_of(toy, path.ids)), 0]
        assert named == [phones[i : i + 3] for i in range(len(phones) - 2)]


def best_state_path(stage, string, scores):
    """Through the phones between the first and the last of `string`, by the textbook recursion."""
    topology, reached = stage.model.transitions.topology, {(1, 0): 0.0}
    pdfs = stage.describe.tree.pdfs(ints([string[i : i + 3] for i in range(len(string) - 2)]), topology)
    for frame in scores:
        previous, reached = reached, {}
        previous.pop((len(string) - 1, 0), None)
        for (place, state), value in previous.items():
            hmm = topology.of(string[place])
            for target, _ in hmm[state].transitions:
                to = (place + 1, 0) if target == len(hmm) - 1 else (place, target)
                reached[to] = max(reached.get(to, -np.inf), value + frame[pdfs[place - 1, state]])
    return reached.get((len(string) - 1, 0), -np.inf)


@pytest.mark.parametrize("name", ["appended-all", "matched-context"])
def test_competing_phones_against_a_plain_viterbi(demo, name):
    stage = Stage(demo, score_space=name)
    (features, phones, alignment), competitors = stage.reference(), stage.describe.space.competitors
    scores = brute_force.log_likelihoods(stage.model.gmms, stage.features["train00-00"])
    string, base = [0, *(phone for phone, _, _ in phones), 0], stage.whole.phones.base
    for index, (phone, start, end) in enumerate(phones):
        own = scores[np.arange(start, end), stage.model.transitions.pdf[alignment[start:end]]].sum()
        triphones = (
            competitors.tolist()
            if name == "appended-all"
            else [[string[index], p, string[index + 2]] for p in competitors[phone]]
        )
        assert len({base[centre] for _, centre, _ in triphones}) == len(triphones) > 20
        expected = [best_state_path(stage, triphone, scores[start:end]) - own for triphone in triphones]
        assert features[index] == pytest.approx([1, own, *expected], abs=0.02)


def test_competing_words_against_a_plain_viterbi(demo):
    stage, key = Stage(demo, score_space="appended-words"), "train00-00"
    aligned, words = (
        align_phones(stage.model.transitions, {"lattice": stage.lattices[key]}),
        stage.describe.words.tolist(),
    )
    batch = DecodedBatch.compile([key], aligned, stage.features[key], stage.model.transitions)
    described = stage.describe(stage.system.acoustics(batch))
    scores, spans = brute_force.log_likelihoods(stage.model.gmms, batch.features), described.graph.word_spans
    assert np.array_equal(described.row[described.unit] > 0, spans.label > 0)
    for arc in np.flatnonzero(spans.label)[::9]:
        each = np.array(
            [
                best_state_path(stage, s.tolist(), scores[spans.start[arc] : spans.end[arc]])
                for s in stage.describe.strings
            ]
        )
        each = np.maximum(each, each[np.isfinite(each)].min())
        row = described.row[described.unit[arc]]
        word = words.index(spans.label[arc])
        assert described.classes[row] == word
        assert described.features[row] == pytest.approx([1, each[word], *(each - each[word])], abs=0.05)


def test_derivatives_match_finite_differences(demo):
    stage = Stage(demo, score_space="derivatives")
    (features, phones, alignment), gmms, transitions = stage.reference(), stage.model.gmms, stage.model.transitions
    shift = 1e-4 * np.random.default_rng(0).normal(size=gmms.dim)
    up, down = (
        brute_force.log_likelihoods(replace(gmms, means=gmms.means + s), stage.features["train00-00"])
        for s in (shift, -shift)
    )
    by_frame = (up - down)[np.arange(len(alignment)), transitions.pdf[alignment]] / 2
    for row, (_, start, end) in zip(features, phones, strict=True):
        expected = np.bincount(transitions.source[alignment[start:end]], by_frame[start:end], 5)
        assert row[2:].reshape(5, -1) @ shift == pytest.approx(expected, rel=1e-3, abs=1e-6)


def test_the_tying_tree_keeps_models_whole_and_classes_large(demo):
    stage = Stage(demo, tying="tree", min_count=60)
    tree, topology = stage.describe.tree, stage.model.transitions.topology
    triphones, counts = count_triphones(stage.whole.corpus, tree, (batch.lattices for batch in stage.whole.batches))
    classes, base = stage.describe.tying(triphones, tree, topology), stage.whole.phones.base[triphones[:, 1]]
    models = list(map(tuple, tree.pdfs(triphones, topology)))
    assert len(set(zip(models, classes, strict=True))) == len(set(models))
    assert len(set(zip(classes, base, strict=True))) == len(set(classes)) > len(set(base))
    for phone in set(base):
        sizes = np.bincount(classes[base == phone], counts[base == phone])
        assert np.count_nonzero(sizes) == 1 or sizes[sizes > 0].min() >= 60


@kinds
def test_before_training_it_is_the_hmm(run, demo, tmp_path, kind):
    stage = Stage(demo, **kind)
    untrained = replace(stage.system, log_linear=LogLinear(stage.describe, np.zeros(stage.describe.shape)))
    for key, lattice in stage.lattices.items():
        aligned = align_phones(stage.model.transitions, {"lattice": lattice})
        batch = DecodedBatch.compile([key], aligned, stage.features[key], stage.model.transitions)
        results = untrained.rescore(batch), stage.system.rescore(batch)
        ours, hmm = (np.bincount(each.graph.segment, each.paths(10).posterior)[1:] for each in results)
        assert ours == pytest.approx(hmm, abs=1e-12)
    run(
        "train-structured",
        "--num-iters=0",
        "--held-out=0",
        "--beam=0",
        *(f"--{k}={v}" for k, v in kind.items()),
        *demo.train,
        tmp_path,
    )
    assert "[ 208 / 1332, " in run("score", "--lmwt=14", *demo.test, tmp_path).out


@pytest.mark.parametrize("criterion", ["cml", "mpe", "mwe,smbr"])
@kinds
def test_the_gradient_matches_finite_differences(demo, tmp_path, kind, criterion):
    stage, rng = Stage(demo, **kind), np.random.default_rng(0)
    (batch,) = Compiled(demo.train, stage.lattices, criterion="cml,mwe,ml").batches
    path = Example.of(batch, stage.system, stage.describe, {"train00-01"}).save(tmp_path / "example")
    with Pool(1) as pool:
        examples = Examples(
            [path], stage.system, stage.whole.phones, ObjectiveOptions(criterion=criterion, acwt=0.04), pool
        )
        spread = examples.spread(stage.describe.shape)
        point, direction = rng.normal(size=(2, *stage.describe.shape)) / np.sqrt(np.diag(spread.products) + 1)
        (up, _), (_, gradient), (down, _) = (examples.objective(point + step * direction) for step in (1e-5, 0, -1e-5))
    assert abs(up - down) > 1e-9
    assert np.sum(gradient * direction) == pytest.approx((up - down) / 2e-5, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        [],
        ["--score-space=matched-context", "--tying=tree", "--criterion=mmi"],
        ["--score-space=appended-words", "--criterion=mwe"],
    ],
)
def test_training_lowers_the_errors_and_the_pipe_agrees_with_score(run, copy, options):
    run("train-structured", "--num-iters=8", *options, *copy.train, "out")
    hmm, trained = word_errors(run("score", "--lmwt=14", *copy.test, "out/final.mdl", "out").out)
    assert (hmm, trained < 200) == (208, True)
    kd.write_features("ark:feats", kd.model_features("data/test", "out"))
    run("rescore", "out", "ark:gunzip -c exp/tri1_decode_test/lat.*.gz |", "ark:feats", "ark:lats")
    assert best_path_errors("ark:lats") == trained


def test_training_stops_on_the_validation_speakers_and_is_the_same_for_any_threads(run, demo, tmp_path):
    options = "train-structured", "--regularisation=0", "--patience=2", *demo.train
    lines = run(*options, "--num-threads=1", tmp_path / "a").out.splitlines()
    wers = [float(line.split()[-1][:-1]) for line in lines if "validation WER" in line and line.endswith("%")]
    assert len(wers) == np.argmin(wers) + 3 < 30
    run(*options, "--num-threads=3", f"--num-iters={np.argmin(wers)}", tmp_path / "b")
    assert digest(tmp_path / "a/structured.mdl") == digest(tmp_path / "b/structured.mdl")
    assert not (tmp_path / "a/.store").exists()

    assert "it has a structured.mdl" in run("train", *demo.train, tmp_path / "a", status=1).err
    assert "only decode, score and rescore" in run("info", tmp_path / "a/structured.mdl", status=1).err


@pytest.mark.parametrize("name", ["phones", "words"])
def test_files_of_version_1_give_the_scores_that_they_did(name):
    path = ROOT / f"tests/data/structured-{name}-v1.mdl"
    (key, lattice), *_ = kd.read_lattices(STAGES / "lat.compact.ark")
    rescored = load(path, read_structured_model).rescore_lattice(
        lattice, dict(kd.read_features(STAGES / "feats.ark"))[key]
    )
    expected = dict(kd.read_posteriors(ROOT / "tests/data/structured-v1.post"))[name]
    assert kd.frame_posteriors(rescored, acwt=0.02).weights == pytest.approx(expected.weights, abs=1e-3)
    with pytest.raises(FormatError, match="later release"):
        read_structured_model(Reader(BytesIO(path.read_bytes().replace(b"Structured> \4\1", b"Structured> \4\2"))))


def test_criteria_with_no_maximum_are_refused(run, demo, tmp_path):
    assert "no maximum" in run("train-structured", "--criterion=mpe,ml", *demo.train, tmp_path, status=1).err


def test_a_speaker_adapted_model_still_needs_its_transforms(run, monkeypatch, tmp_path):
    an4 = enter("an4", monkeypatch, "tri3")
    run("train-structured", "--num-iters=0", "--held-out=0", "--score-space=likelihood", *an4.train, tmp_path)
    assert "speaker-adapted" in run("score", *an4.test[:2], "exp/tri1_decode_test", tmp_path, status=1).err
