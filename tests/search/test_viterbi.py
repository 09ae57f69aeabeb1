"""The search for one best path, against a plain Viterbi pass over every state."""

from dataclasses import replace

import numpy as np
import pytest

from graphs import arcs_of, fst_of, one_state_phones, random_graph
from kaldi_discrim._kernels.cpu import available_kernels
from kaldi_discrim._kernels.viterbi import best_path
from kaldi_discrim.arrays import ints
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.search.scores import GmmScores, MatrixScores

PDFS, ACWT, ROOM = 4, 0.5, 1 << 24
PDF = one_state_phones(PDFS).pdf


def least_cost(fst, log_likelihoods, alignment=None):
    """Of any path, or of those with these transition-ids."""
    arcs, cost = arcs_of(fst), [0 if state == fst.start else np.inf for state in range(fst.num_states)]
    for frame in range(len(log_likelihoods) + 1):
        for source, target, label, _, weight in arcs * fst.num_states:
            if not label:
                cost[target] = min(cost[target], cost[source] + weight)
        if frame == len(log_likelihoods):
            return min(cost + fst.final)
        before, cost = cost, [np.inf] * fst.num_states
        for source, target, label, _, weight in arcs:
            if label and (alignment is None or label == alignment[frame]):
                emitted = weight - ACWT * float(log_likelihoods[frame, PDF[label]])
                cost[target] = min(cost[target], before[source] + emitted)


def check(fst, scores, matrix):
    """Returns whether there is a path."""
    found, expected = best_path(fst, PDF, scores.frame_scorer(), ACWT, 1e6, 0, ROOM), least_cost(fst, matrix)
    assert (found is not None) == (expected < np.inf)
    if found:
        assert least_cost(fst, matrix, found[0]) == pytest.approx(expected, abs=1e-3)
        assert found[1] == pytest.approx(matrix[np.arange(len(matrix)), PDF[found[0]]].sum(), abs=1e-3)
    return found is not None


def test_it_finds_the_best_path_through_any_graph():
    rng, found = np.random.default_rng(0), 0
    for _ in range(300):
        matrix = rng.normal(0, 3, (rng.integers(1, 27), PDFS)).astype(np.float32)
        matrix[rng.random(matrix.shape) < 0.05] = -np.inf
        found += check(random_graph(rng, np.arange(1, 2 * PDFS + 1)), MatrixScores(matrix), matrix)
    assert 80 < found < 280


@pytest.mark.parametrize("kernel", available_kernels())
def test_it_takes_blocks_of_each_kernels_size(monkeypatch, kernel):
    monkeypatch.setenv("KALDI_DISCRIM_KERNEL", kernel)
    rng, means, found = np.random.default_rng(1), np.arange(PDFS, dtype=float)[:, None], 0
    scorer = GmmScorer(Gmms(ints(range(PDFS + 1)), np.ones(PDFS), means, np.ones_like(means)))
    for length in [15, 16, 17, 31, 32, 33, 64, 70] * 4:
        features = rng.uniform(0, PDFS, (length, 1)).astype(np.float32)
        matrix = -0.5 * ((features - means.T) ** 2 + np.log(2 * np.pi))
        found += check(random_graph(rng, np.arange(1, 2 * PDFS + 1)), GmmScores(scorer, features), matrix)
    assert found > 8


def test_a_path_outside_the_beam_is_dropped_unless_too_few_are_left():
    dead_end = fst_of([(0, 1, 1, 0, 0), (1, 1, 1, 0, 0), (0, 2, 3, 0, 5), (2, 2, 3, 0, 0)], [np.inf, np.inf, 0])
    scores = MatrixScores(np.zeros((30, PDFS), np.float32))
    for beam, min_active, is_found in ((4, 0, False), (6, 0, True), (4, 2, True)):
        assert bool(best_path(dead_end, PDF, scores.frame_scorer(), ACWT, beam, min_active, ROOM)) == is_found


def test_it_gives_up_on_costs_too_large_to_tell_paths_apart():
    matrix = np.zeros((30, PDFS), np.float32)
    matrix[11] = -1e10
    with pytest.raises(OverflowError):
        best_path(fst_of([(0, 0, 1, 0, 0)], [0]), PDF, MatrixScores(matrix).frame_scorer(), ACWT, 10, 0, ROOM)


def test_it_gives_up_when_out_of_room_or_on_a_negative_cycle_of_epsilons():
    loop = fst_of([(0, 0, 1, 0, 0), (0, 1, 0, 0, 1), (1, 0, 0, 0, 1)], [0, 0])
    scores = MatrixScores(np.zeros((300, PDFS), np.float32))
    assert best_path(loop, PDF, scores.frame_scorer(), ACWT, 10, 0, ROOM)
    for fst, room in ((loop, 1000), (replace(loop, weight=-loop.weight), ROOM)):
        with pytest.raises(OverflowError):
            best_path(fst, PDF, scores.frame_scorer(), ACWT, 10, 0, room)
