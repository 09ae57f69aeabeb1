"""Sums over paths where a double would overflow, against the same sums taken in logarithms."""

import numpy as np
import pytest

from kaldi_discrim.arrays import ints
from kaldi_discrim.lattice.forward_backward import ForwardBackward
from kaldi_discrim.lattice.graph import ArcGraph


def ladder(nodes, reach):
    """An arc from each node to each of the next `reach`."""
    source, target = ints([(s, t) for s in range(nodes) for t in range(s + 1, min(s + 1 + reach, nodes))]).T.copy()
    unused = np.zeros_like(source)
    return ArcGraph(ints([0, nodes]), ints([0, len(source)]), source, target, unused, unused, unused)


def log_sums(arcs, first, nodes):
    sums = np.full(nodes, -np.inf)
    sums[first] = 0
    for source, target, score in arcs:
        sums[target] = np.logaddexp(sums[target], sums[source] + score)
    return sums


@pytest.mark.parametrize(("mean", "spread"), [(0, 0), (0.69, 0), (0, 3), (-2000, 1000), (2000, 1000)])
@pytest.mark.parametrize("forbidden", [0, 0.3])
def test_sums_keep_their_precision_over_any_range(mean, spread, forbidden):
    graph, rng = ladder(2000, 4), np.random.default_rng(0)
    scores = rng.normal(mean, spread, len(graph))
    scores[(rng.random(len(graph)) < forbidden) & (graph.source % 2 + graph.target % 2 > 0)] = -np.inf
    scores[graph.target == 1999] = mean
    before = log_sums(zip(graph.source, graph.target, scores, strict=True), 0, 2000)
    after = log_sums(zip(graph.target[::-1], graph.source[::-1], scores[::-1], strict=True), -1, 2000)

    paths = ForwardBackward(graph, scores)
    assert abs(before[-1]) > np.log(np.finfo(float).max)
    assert paths.log_total == pytest.approx([before[-1]], rel=1e-12)
    expected = np.exp(before[graph.source] + scores + after[graph.target] - before[-1])
    assert np.allclose(paths.posterior, expected, rtol=1e-6, atol=1e-200)


@pytest.mark.parametrize("score", [*np.linspace(-0.7, 0.7, 15), -745.2, 1e9, -1e17, -3e29])
def test_a_lone_arc_keeps_its_score(score):
    paths = ForwardBackward(ladder(2, 1), np.array([score]))
    assert paths.log_total == pytest.approx([score], rel=1e-14, abs=2e-14)
    assert paths.posterior == [1]


def test_a_graph_with_no_way_through_has_no_probability():
    graph = ladder(6, 2)
    paths = ForwardBackward(graph, np.where((graph.source < 3) & (graph.target >= 3), -np.inf, 1.0))
    assert paths.log_total == [-np.inf]
    assert not paths.posterior.any()


def test_a_score_that_is_not_a_number_is_never_hidden():
    graph = ladder(6, 2)
    for arc in range(len(graph)):
        assert np.isnan(ForwardBackward(graph, np.where(np.arange(len(graph)) == arc, np.nan, 1.0)).log_total)
