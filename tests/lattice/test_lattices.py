"""Cutting and editing lattices, against their listed paths."""

from pathlib import Path

import kaldifst
import numpy as np
import pytest

import brute_force
from helpers import Compiled, model_distance, progress, rewrite
from kaldi_discrim.cache.corpus import Corpus, Inputs, LatticeOptions
from kaldi_discrim.cache.prepare import Preparer
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.formats.fst_file import load_fst
from kaldi_discrim.formats.lattice import read_lattice, write_lattice
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.lattice import edit
from kaldi_discrim.lattice.lattice import FINAL, Lattice
from kaldi_discrim.lattice.phone_alignment import align_phones
from toy import SPELLINGS, Toy, make_lattice

seeds = pytest.mark.parametrize("seed", range(6))


def listed(lattice):
    return sorted((path.words, path.ids, round(path.cost, 3)) for path in brute_force.all_paths(lattice))


def graph_paths(graph, node=0):
    if node == graph.num_nodes - 1:
        yield []
    for arc in np.flatnonzero(graph.source == node):
        yield from ([arc, *rest] for rest in graph_paths(graph, graph.target[arc]))


@seeds
@pytest.mark.parametrize("reordered", [True, False])
@pytest.mark.parametrize("one_state", [True, False])
def test_cutting_keeps_every_path_and_finds_its_phones(tmp_path, seed, reordered, one_state):
    toy = Toy(tmp_path, seed, reordered=reordered, one_state=one_state)
    for lattice in toy.lattices.values():
        cut = align_phones(toy.transitions, {"lattice": lattice})
        (graph,), segments, found = cut.graphs, cut.segments, []
        strings = np.split(segments.transition_ids, segments.offsets[1:-1])
        for arcs in graph_paths(graph):
            own = [segment for segment in graph.segment[arcs] if segments.phone[segment]]
            ids = tuple(np.concatenate([strings[segment] for segment in own]).tolist())
            assert arcs == sorted(arcs)
            assert [(segments.phone[s], segments.start[s], segments.end[s]) for s in own] == brute_force.phones_of(
                toy, ids
            )
            found.append((tuple(filter(None, graph.word[arcs])), ids, round(sum(map(float, graph.cost[arcs])), 3)))
        assert sorted(found) == listed(lattice)
        assert len({(start, *ids) for start, ids in zip(segments.start, strings, strict=True)}) == len(segments)


def test_a_lattice_may_end_in_the_middle_of_a_phone(tmp_path):
    toy = Toy(tmp_path, 0)
    ids = toy.phone(2, 4) + toy.phone(3, 5)[:1]
    segments = align_phones(toy.transitions, {"lattice": make_lattice([(0, FINAL, 0, 0, ids)])}).segments
    assert sorted(zip(segments.phone[1:], segments.length[1:], strict=True)) == [(2, 4), (3, 1)]


def test_faulty_lattices_are_refused_with_the_reason(tmp_path):
    toy = Toy(tmp_path, 0)
    a, b, end = toy.phone(2, 3), toy.phone(3, 4), (1, FINAL, 0, 0, [])
    loops = np.flatnonzero(toy.transitions.is_self_loop & (toy.transitions.phone == 1))[:2].tolist()
    faults = {
        "cycle": [(0, 1, 0, 0, a), (1, 0, 0, 0, a), end],
        "no complete path": [(0, 1, 0, 0, a)],
        "differ in length": [(0, 1, 0, 0, a), (0, 1, 0, 0, b), end],
        "the model lacks": [(0, 1, 0, 0, [9999]), end],
        "do not spell phones": [(0, 1, 0, 0, a[:1] + b), end],
        "not finite": [(0, 1, 0, np.nan, a), end],
        "no transition-ids": [(0, 1, 1, 0, []), end],
        "too large": [(i, i + 1, 0, 0, [loop]) for i in range(60) for loop in loops] + [(60, FINAL, 0, 0, [])],
    }
    for reason, arcs in faults.items():
        with pytest.raises(BadUtterance, match=reason):
            align_phones(toy.transitions, {"lattice": make_lattice(arcs)}, whole_phones=True)


@seeds
def test_pruning_keeps_the_paths_within_the_beam(tmp_path, seed):
    lattice = Toy(tmp_path, seed, disjoint=True).lattices["utt0"]
    best = min(cost for _, _, cost in listed(lattice))
    assert listed(edit.prune(lattice, 0.4, 0.1)) == [path for path in listed(lattice) if path[2] <= best + 0.4]


@seeds
def test_merging_adds_only_new_word_sequences(tmp_path, seed):
    first, second, _ = Toy(tmp_path, seed, words=2).lattices.values()
    known = {words for words, _, _ in listed(first)}
    assert listed(edit.merge(first, second)) == sorted(listed(first) + [p for p in listed(second) if p[0] not in known])
    assert listed(edit.merge(first, first)) == listed(first)


@seeds
def test_a_new_language_model_replaces_the_old(tmp_path, seed):
    """The bigram's state w has seen word w; state 0 is the unigram that it backs off to."""
    toy = Toy(tmp_path, seed)
    rng, words = toy.rng, list(SPELLINGS)
    unigram, backoff = rng.random(7), rng.random(8)
    bigram = {(a, b): rng.random() for a in (*words, 7) for b in (0, *words) if rng.random() < 0.4}
    lines = [f"{a} 0 99 0 {backoff[a]}" for a in (7, *words)] + [f"0 {b} {b} {b} {unigram[b]}" for b in words]
    lines += [f"{a} {b} {b} {b} {cost}" if b else f"{a} {cost}" for (a, b), cost in bigram.items()] + [
        f"0 {unigram[0]}"
    ]
    kaldifst.compile("\n".join(lines)).write(str(tmp_path / "new.fst"))
    kaldifst.compile("\n".join([*(f"0 0 {w} {w} {w / 10}" for w in words), "0"])).write(str(tmp_path / "old.fst"))

    options = LatticeOptions(lm=str(tmp_path / "new.fst"), lattice_lm=str(tmp_path / "old.fst"))
    lattice, prepare = toy.lattices["utt0"], Preparer(Corpus(Inputs(*toy.paths), options), with_reference=False)
    expected = []
    for path in brute_force.all_paths(lattice):
        pairs = zip((7, *path.words), (*path.words, 0), strict=True)
        cost = sum(bigram.get((a, b), backoff[a] + unigram[b]) for a, b in pairs)
        expected.append((path.words, path.ids, path.cost - sum(path.words) / 10 + cost))
    swapped = listed(prepare("utt0", [(lattice, toy.paths[3] / "lat.1.gz")], toy.alignments["utt0"]))
    assert [path[:2] for path in swapped] == [path[:2] for path in sorted(expected)]
    assert [path[2] for path in swapped] == pytest.approx([path[2] for path in sorted(expected)], abs=2e-3)


def test_an_added_reference_costs_what_kaldis_graph_makes_it_cost(system):
    """Checked where the lattice holds the alignment's very path."""
    corpus = Corpus(Inputs(*map(Path, system.train)), LatticeOptions())
    prepare, differences = Preparer(corpus, with_reference=True), []
    alignments = dict(read_archive(corpus.alignment_files[0], read_alignment))
    for key, lattice in read_archive(corpus.jobs[0].path, read_lattice):
        words = corpus.lang.word_ids(corpus.data.text[key])
        marked = edit.mark_correct_paths(lattice, Lattice.chain(alignments[key], words))
        for path in (
            brute_force.all_paths(marked.take(np.flatnonzero(marked.word != edit.INCORRECT))) if len(words) < 5 else ()
        ):
            if path.ids == tuple(alignments[key]):
                reference = prepare.reference(words, alignments[key], corpus_lm(corpus, prepare))
                differences.append(reference.graph_cost.sum() - path.cost)
    assert differences
    assert np.abs(differences).max() < 0.02


def corpus_lm(corpus, prepare):
    return prepare._own_lm[corpus.inputs.denlats]


def test_the_default_lattice_lm_is_the_one_that_make_denlats_builds(demo):
    corpus = Corpus(Inputs(*map(Path, demo.train)), LatticeOptions())
    ours, theirs = corpus_lm(corpus, Preparer(corpus, with_reference=True)).fst, load_fst(Path("data/lang/G.fst"))
    assert np.array_equal(ours.olabel, theirs.olabel)
    assert np.r_[ours.weight, ours.final] == pytest.approx(np.r_[theirs.weight, theirs.final], abs=1e-4)


def test_a_numerator_lattice_takes_the_alignments_place(tmp_path):
    toy = Toy(tmp_path, 1)
    compiled = Compiled(toy.paths, criterion="mmi", num_lats=str(toy.paths[3]))
    assert compiled.derivatives().objective == pytest.approx(0, abs=1e-9)  # the same lattice above and below
    objective = compiled.objective()
    assert np.max(objective.frame_posteriors(compiled.derivatives(objective.scored))[0].cells) < 1e-6

    # Every hypothesis is now one of the references, so each phone that is not silence is wholly right.
    compiled = Compiled(toy.paths, criterion="mpe", num_lats=str(toy.paths[3]))
    lattices, paths = compiled.batches[0].lattices, compiled.objective().scored.hypotheses
    spoken = (lattices.segments.phone > 1)[lattices.hypotheses.segment]
    assert compiled.derivatives().objective == pytest.approx(paths.expectation(1.0 * spoken).mean)


def test_sets_of_lattices_are_summed_or_merged(run, copy, tmp_path):
    common = ["train", "--preset=kaldi-smbr", "--num-iters=1", *copy.train]
    run(*common, tmp_path / "one", "--tau=100")
    run(*common, tmp_path / "sum", "--tau=200", "--extra-lats", copy.train[3])
    assert (
        model_distance(tmp_path / "sum/1.mdl", tmp_path / "one/1.mdl", tmp_path / "one/0.mdl") < 0.2
    )  # but for weights
    assert progress(tmp_path / "sum")[0]["auxf_change"] == pytest.approx(
        progress(tmp_path / "one")[0]["auxf_change"], rel=0.01
    )

    Path("exp/narrow").mkdir()
    for job in (1, 2):
        Path(f"exp/narrow/lat.{3 - job}.gz").write_bytes(Path(f"{copy.train[3]}/lat.{job}.gz").read_bytes())
        rewrite(
            f"exp/narrow/lat.{3 - job}.gz",
            read_lattice,
            write_lattice,
            lambda all: {k: edit.prune(v, 1, 0.1) for k, v in all.items()},
        )
    run(
        *common[:-1],
        "exp/narrow",
        tmp_path / "merged",
        "--tau=100",
        "--extra-lats",
        copy.train[3],
        "--combine-lats=merge",
    )
    assert model_distance(tmp_path / "merged/1.mdl", tmp_path / "one/1.mdl", tmp_path / "one/0.mdl") < 1e-3
