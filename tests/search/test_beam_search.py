"""The beam search, against brute force and at its limits."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple

import numpy as np
import pytest

import kaldi_discrim as kd
from graphs import assert_best_of_each_sequence, fst_of, lattice_paths, one_state_phones, paths, random_graph
from kaldi_discrim.errors import BadUtterance, FormatError
from kaldi_discrim.search.decoder import BeamOptions, LatticeDecoder
from kaldi_discrim.search.scores import MatrixScores

MODEL = one_state_phones(4)
both_ways = pytest.mark.parametrize("look_ahead", [False, True])


def decode(graph, scores, model=MODEL, **options):
    return LatticeDecoder(graph, model, BeamOptions(**options)).decode(MatrixScores(np.asarray(scores, np.float32)))


def scored_paths(graph, scores, anywhere=False):
    costs = (-scores[:, MODEL.pdf].astype(float)).tolist()
    found = (
        (words, ids, cost, sum(row[i] for row, i in zip(costs, ids, strict=True)))
        for ids, words, cost in paths(graph, len(scores), anywhere)
    )
    return [path for path in found if path[3] < np.inf]


def word_loop(num_pdfs):
    """Any word at any frame, so the best path takes each frame's best pdf."""
    return fst_of([(0, 0, 2 * pdf + 1, pdf + 1, 0) for pdf in range(num_pdfs)], [0])


@both_ways
@pytest.mark.parametrize("ruled_out", [0, 0.25])
def test_every_word_sequence_within_the_lattice_beam_has_its_best_path(look_ahead, ruled_out):
    outcomes = set()
    for seed in range(120):
        rng = np.random.default_rng(seed)
        graph, scores = random_graph(rng, range(1, 9)), rng.normal(0, 3, (rng.integers(1, 5), 4)).astype(np.float32)
        scores[rng.random(scores.shape) < ruled_out] = -np.inf
        acwt, beam = rng.choice([0.1, 1]), rng.choice([0, 1, 3, 50])
        options = {"acwt": acwt, "beam": 1000, "lattice_beam": beam, "look_ahead": look_ahead}
        complete = scored_paths(graph, scores)
        if expected := complete or scored_paths(graph, scores, anywhere=True):
            result = decode(graph, scores, **options)
            assert (result.reached_final, result.lattice_beam) == (bool(complete), beam), seed
            assert_best_of_each_sequence(result.lattice, expected, acwt, beam)
        else:
            with pytest.raises(BadUtterance, match="no path"):
                decode(graph, scores, **options)
        outcomes.add((bool(complete), bool(expected)))
    assert len(outcomes) == 3


@both_ways
def test_narrow_beams_give_only_real_paths(look_ahead):
    for seed in range(80):
        rng = np.random.default_rng(seed)
        graph, scores = random_graph(rng, range(1, 9)), rng.normal(0, 3, (4, 4)).astype(np.float32)
        options = {"beam": rng.uniform(0.1, 3), "max_active": int(rng.integers(1, 4)), "min_active": seed % 3}
        try:
            result = decode(graph, scores, acwt=1, look_ahead=look_ahead, **options)
        except BadUtterance:
            continue
        real = scored_paths(graph, scores, anywhere=not result.reached_final)
        for words, ids, cost, _ in lattice_paths(result.lattice):
            assert any((words, ids) == path[:2] and abs(cost - path[2]) < 1e-3 for path in real), seed


@pytest.mark.parametrize("cycle", [[(1, 1, 0, 0, 1)], [(0, 1, 0, 0, 1), (1, 0, 0, 2, 1)]])
def test_a_cycle_of_epsilons_is_refused(cycle):
    with pytest.raises(FormatError, match="cycle"):
        decode(fst_of([(0, 1, 1, 1, 0), *cycle], [0, 0]), np.zeros((1, 4)))


@both_ways
@pytest.mark.parametrize("max_active", [1, 3, 10])
def test_max_active_keeps_the_best_states(look_ahead, max_active):
    arcs = [arc for word in range(1, 11) for arc in ((0, word, 1, word, word / 10), (word, word, 1, 0, 0))]
    result = decode(fst_of(arcs, [0] * 11), np.zeros((5, 4)), max_active=max_active, look_ahead=look_ahead)
    assert sorted(words for words, *_ in lattice_paths(result.lattice)) == [(w + 1,) for w in range(max_active)]


@both_ways
@pytest.mark.parametrize("max_mem", [0, 100_000])
def test_a_lattice_that_explodes_gets_a_narrower_beam_and_keeps_its_best_path(look_ahead, max_mem):
    rng = np.random.default_rng(0)
    arcs = [(a, b, rng.integers(1, 9), rng.integers(3), rng.random()) for a in range(8) for b in range(8)]
    graph, scores = fst_of(arcs, [0] * 8), rng.normal(size=(60, 4))
    best = kd.best_path(decode(graph, scores, acwt=1, lattice_beam=0).lattice, acwt=1)
    result = decode(graph, scores, acwt=1, lattice_beam=10, max_mem=max_mem, look_ahead=look_ahead)
    words, alignment = kd.best_path(result.lattice, acwt=1)
    assert result.lattice_beam < 10
    assert (words, alignment.tolist()) == (best[0], best[1].tolist())


@both_ways
def test_sweeping_midway_loses_nothing(look_ahead):
    """Each of 200 words has a state to itself, so 6,000 frames make more than a million links."""
    model, scores = one_state_phones(200), np.random.default_rng(0).normal(0, 0.01, (6000, 200)).astype(np.float32)
    arcs = [arc for w in range(1, 201) for arc in ((0, w, 2 * w, w, 0), (w, w, 2 * w - 1, 0, 0))]
    result = decode(fst_of(arcs, [0] * 201), scores, model, acwt=1, beam=50, lattice_beam=1, look_ahead=look_ahead)
    costs = -scores.sum(axis=0, dtype=float)
    every = [((w,), (2 * w, *[2 * w - 1] * 5999), 0, costs[w - 1]) for w in range(1, 201)]
    assert result.lattice_beam == 1
    assert_best_of_each_sequence(result.lattice, every, 1, 1)


@both_ways
@pytest.mark.parametrize("lattice_beam", [0, 0.05])
def test_ten_minutes_of_large_costs_keep_the_best_path(look_ahead, lattice_beam):
    scores = np.random.default_rng(0).normal(-100, 5, (60_000, 20)).astype(np.float32)
    options = {"acwt": 1, "beam": 50, "lattice_beam": lattice_beam, "look_ahead": look_ahead}
    result = decode(word_loop(20), scores, one_state_phones(20), **options)
    pdfs = np.array(kd.best_path(result.lattice, acwt=1).words) - 1
    assert np.array_equal(scores[np.arange(len(scores)), pdfs], scores.max(axis=1))  # some frames have a tie


@both_ways
def test_too_many_links_midway_narrow_the_lattice_beam_and_keep_the_best_path(look_ahead):
    scores = np.random.default_rng(0).normal(size=(6000, 200)).astype(np.float32)
    options = {"acwt": 1, "beam": 50, "lattice_beam": 20, "max_mem": 0, "look_ahead": look_ahead}
    result = decode(word_loop(200), scores, one_state_phones(200), **options)
    assert 0 < result.lattice_beam < 20
    assert kd.best_path(result.lattice, acwt=1).words == (scores.argmax(axis=1) + 1).tolist()


@both_ways
def test_results_depend_on_neither_threads_nor_earlier_utterances(look_ahead):
    rng = np.random.default_rng(0)
    arcs = [(a, b, rng.integers(1, 9), rng.integers(3), rng.random()) for a in range(30) for b in rng.choice(30, 3)]
    graph, options = fst_of(arcs, [0] * 30), {"acwt": 1, "beam": 5, "lattice_beam": 1, "look_ahead": look_ahead}
    matrices = [rng.normal(0, 3, (length, 4)).astype(np.float32) for length in rng.integers(1, 150, 24)]
    with ThreadPoolExecutor(4) as pool:
        shared = list(
            pool.map(LatticeDecoder(graph, MODEL, BeamOptions(**options)).decode, map(MatrixScores, matrices))
        )
    for result, scores in zip(shared, matrices, strict=True):
        np.testing.assert_equal(astuple(result), astuple(decode(graph, scores, **options)))
