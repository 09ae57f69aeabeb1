"""The operations that make HCLG, against brute force on small random graphs."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from graphs import arcs_of, fst_of, paths, random_graph
from kaldi_discrim._kernels.transducer import NotFunctional, OverLimit, Transducer
from kaldi_discrim.lattice.fst import Fst

LIMITS = 300, 10**5, 10**7  # states, steps and bytes
ANYTHING = fst_of([(0, 0, label, label, 0) for label in (1, 2, 3)], [0])
TWO_LOOPS = fst_of([(0, 1, 1, 0, 0), (0, 2, 1, 0, 0), (1, 1, 1, 0, 1), (2, 2, 1, 0, 2)], [np.inf, 0, 0])


def transducer(fst):
    return Transducer(fst, lambda: None)


def short_paths(fst, longest=3):
    return [path for length in range(longest + 1) for path in paths(fst, length)]


def totals(found):
    """The cost of all the paths with each input and output, so that a path which comes twice shows."""
    sums = defaultdict(float)
    for inputs, outputs, cost in found:
        sums[inputs, outputs] += np.exp(-cost)
    return {key: -np.log(value) for key, value in sums.items()}


def connected_graphs(count):
    for seed in range(count):
        graph = transducer(random_graph(np.random.default_rng(seed), [1, 2]))
        graph.compose_after(ANYTHING)
        if graph.num_states:
            yield Fst(*graph.release())


def test_composition_has_each_pair_of_paths_once():
    joined = 0
    for seed in range(300):
        left, right = (random_graph(np.random.default_rng([seed, side]), [1, 2, 3]) for side in range(2))
        expected = [
            (inputs, outputs, cost + more)
            for inputs, middle, cost in short_paths(left, 2)
            for read, outputs, more in paths(right, len(middle))
            if read == middle
        ]
        (graph := transducer(right)).compose_after(left)
        found = short_paths(Fst(*graph.release()), 2) if graph.num_states else []
        assert totals(found) == pytest.approx(totals(expected), abs=1e-4)
        joined += len(expected)
    assert joined > 300


@pytest.mark.parametrize("after", [None, ANYTHING], ids=["alone", "while composing"])
def test_determinization_leaves_one_path_for_each_input_with_the_cost_of_all(after):
    done = refused = 0
    for fst in connected_graphs(600):
        expected, graph = totals(short_paths(fst)), transducer(fst)
        if len({inputs for inputs, _ in expected}) < len(expected):
            with pytest.raises((NotFunctional, OverLimit)):
                graph.determinize(*LIMITS, after)
            refused += 1
            continue
        try:
            graph.determinize(*LIMITS, after)
        except (NotFunctional, OverLimit):  # the fault may lie in longer paths
            continue
        found = short_paths(result := Fst(*graph.release()))
        assert len(found) == len(expected)
        assert totals(found) == pytest.approx(expected, abs=5e-3)
        assert len({(source, label) for source, _, label, _, _ in arcs_of(result)}) == len(result.source)
        done += 1
    assert min(done, refused) > 100


def test_words_that_fall_due_together_are_all_written():
    arcs = [(0, 1, 1, 5, 0), (1, 2, 1, 6, 0), (2, 3, 1, 7, 0), (0, 4, 1, 8, 0), (4, 5, 1, 9, 0), (5, 6, 1, 4, 0)]
    (graph := transducer(fst_of([*arcs, (6, 3, 2, 3, 0)], [np.inf] * 3 + [1] + [np.inf] * 3))).determinize(*LIMITS)
    assert short_paths(Fst(*graph.release()), 4) == [((1, 1, 1), (5, 6, 7), 1), ((1, 1, 1, 2), (8, 9, 4, 3), 1)]


def test_a_loop_of_epsilons_adds_its_geometric_series():
    (graph := transducer(fst_of([(0, 0, 0, 0, np.log(2)), (0, 1, 1, 1, 0)], [np.inf, 0]))).determinize(*LIMITS)
    assert totals(short_paths(Fst(*graph.release()))) == pytest.approx({((1,), (1,)): -np.log(2)}, abs=5e-3)


@pytest.mark.parametrize("limit", range(3), ids=["states", "steps", "bytes"])
def test_each_limit_stops_determinization(limit):
    fst = replace(TWO_LOOPS, weight=TWO_LOOPS.weight / 100)
    with pytest.raises(OverLimit):
        transducer(fst).determinize(*(1000 if place == limit else 10**9 for place in range(3)))


def test_the_caller_can_stop_an_operation_under_way():
    answers = iter([None, None])
    with pytest.raises(StopIteration):
        Transducer(TWO_LOOPS, lambda: next(answers)).determinize(10**7, 10**9, 10**9)


def doubled(fst, rng):
    """With two copies of each state, and arcs that go to either."""
    size = fst.num_states
    arcs = [(source + k, to + size * rng.integers(2), *rest) for source, to, *rest in arcs_of(fst) for k in (0, size)]
    return fst_of(arcs, np.tile(fst.final, 2), fst.start)


@pytest.mark.parametrize("operation", [Transducer.remove_local_epsilons, Transducer.merge_states])
def test_making_a_graph_smaller_keeps_every_path(operation):
    rng, removed = np.random.default_rng(0), 0
    for fst in connected_graphs(300):
        (graph := transducer(doubled(fst, rng))).compose_after(ANYTHING)
        before = graph.num_states
        operation(graph)
        removed += before - graph.num_states
        assert totals(short_paths(Fst(*graph.release()))) == pytest.approx(totals(short_paths(fst)), abs=1e-4)
    assert removed > 20


def test_words_that_end_alike_share_their_ends():
    arcs = [(0, 1, 1, 1, 1), (0, 2, 2, 2, 2), (1, 3, 3, 0, 0), (2, 4, 3, 0, 0), (3, 0, 1, 0, 0), (4, 0, 1, 0, 1e-5)]
    (graph := transducer(fst_of(arcs, [0] + [np.inf] * 4))).merge_states()
    assert (graph.num_states, graph.num_arcs) == (3, 4)
