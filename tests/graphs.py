"""Small random graphs and models, and their paths found by brute force."""

from itertools import count

import numpy as np
import pytest

from kaldi_discrim.arrays import ints
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.lattice.lattice import FINAL
from kaldi_discrim.model.transitions import HmmState, Topology, TransitionModel


def one_state_phones(num_pdfs):
    """Pdf p has the self-loop 2p + 1 and the forward transition 2p + 2."""
    entry = HmmState(0, 0, ((0, 0.5), (1, 0.5))), HmmState(-1, -1, ())
    topology = Topology((entry,), dict.fromkeys(range(1, num_pdfs + 1), 0))
    stay = np.linspace(0.3, 0.8, num_pdfs)
    log_probs = np.log(np.r_[1, np.column_stack((stay, 1 - stay)).ravel()]).astype(np.float32)
    return TransitionModel(topology, ints([(pdf + 1, 0, pdf, pdf) for pdf in range(num_pdfs)]), log_probs)


def fst_of(arcs, final, start=0):
    """Arcs are (source, target, input, output, cost)."""
    *columns, weight = np.array(arcs, float).reshape(-1, 5).T
    return Fst(start, *map(ints, columns), weight.astype(np.float32), np.array(final, np.float32))


def arcs_of(fst):
    return list(zip(*(a.tolist() for a in (fst.source, fst.target, fst.ilabel, fst.olabel, fst.weight)), strict=True))


def random_graph(rng, labels, epsilons=0.35):
    """With chains of epsilons but no cycle of them, words on any arc, negative costs and several final states."""
    rank = rng.permutation(size := int(rng.integers(2, 8)))
    arcs = []
    for source, target in rng.integers(size, size=(int(size * rng.uniform(1.2, 3)), 2)):
        label = 0 if rank[source] < rank[target] and rng.random() < 2 * epsilons else rng.choice(labels)
        arcs.append((source, target, label, rng.integers(1, 4) * (rng.random() < 0.4), rng.uniform(-1, 3)))
    final = np.where(rng.random(size) < 0.4, rng.uniform(-1, 2, size), np.inf)
    return fst_of(arcs, final, int(rng.integers(size)))


def paths(fst, length, anywhere=False):
    """Each path with that many input labels, as (inputs, outputs, cost). With `anywhere`, every state is final."""
    leaving = [[] for _ in fst.final]
    for source, *arc in arcs_of(fst):
        leaving[source].append(arc)
    final, stack = [0 if anywhere else cost for cost in fst.final.tolist()], [(fst.start, (), (), 0)]
    while stack:
        state, ids, words, cost = stack.pop()
        if len(ids) == length and final[state] < np.inf:
            yield ids, words, cost + final[state]
        for target, label, word, weight in leaving[state]:
            if not label or len(ids) < length:
                stack.append((target, ids + (label,) * (label > 0), words + (word,) * (word > 0), cost + weight))


def lattice_paths(lattice):
    """Each as (words, transition-ids, graph cost, acoustic cost)."""
    leaving = [[] for _ in range(lattice.num_states)]
    for arc, source in zip(count(), lattice.source.tolist()):
        ids, word = lattice.transition_ids[slice(*lattice.offsets[arc : arc + 2])].tolist(), int(lattice.word[arc])
        costs = float(lattice.graph_cost[arc]), float(lattice.acoustic_cost[arc])
        leaving[source].append((int(lattice.target[arc]), (word,) * (word > 0), tuple(ids), *costs))
    stack = [(lattice.start, (), (), 0, 0)]
    while stack:
        state, *path = stack.pop()
        if state == FINAL:
            yield tuple(path)
        else:
            stack += [(to, *(a + b for a, b in zip(path, arc, strict=True))) for to, *arc in leaving[state]]


def assert_best_of_each_sequence(lattice, every_path, acwt, beam):
    """`every_path` is in the form of `lattice_paths`. Paths beyond the beam need only be real ones."""
    found, by_words = list(lattice_paths(lattice)), {}
    for words, *path in every_path:
        by_words.setdefault(words, []).append(path)
    least = {words: min(graph + acwt * acoustic for _, graph, acoustic in each) for words, each in by_words.items()}
    limit = min(least.values()) + max(beam - 1e-3, 0)
    assert len({words for words, *_ in found}) == len(found)
    assert lattice.start == 0
    assert np.all((lattice.target > lattice.source) | (lattice.target == FINAL))
    for words, ids, graph, acoustic in found:
        assert any(ids == i and abs(graph - g) + abs(acoustic - a) < 1e-3 for i, g, a in by_words[words])
    costs = {words: graph + acwt * acoustic for words, _, graph, acoustic in found}
    wanted = {words: cost for words, cost in least.items() if cost < limit}
    assert {words: costs.get(words) for words in wanted} == pytest.approx(wanted, abs=1e-3)
    assert min(costs.values()) == pytest.approx(min(least.values()), abs=1e-3)
