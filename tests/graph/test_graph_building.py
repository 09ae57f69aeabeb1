"""The graphs against their definitions, by listing their paths."""

from io import BytesIO
from itertools import product

import numpy as np
import pytest

from graphs import fst_of, one_state_phones, paths, random_graph
from kaldi_discrim.arrays import ints
from kaldi_discrim.formats.tree import read_context_dependency
from kaldi_discrim.graph.hclg import build_hclg
from kaldi_discrim.graph.hmms import Hmms, TransitionOptions
from kaldi_discrim.graph.transcripts import TranscriptGraphs
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.model.transitions import HmmState, Topology, TransitionModel

# Each state's forward and self-loop pdf classes, and its next states.
TOPOLOGIES = {
    "one state": [(0, 0, (0, 1))],
    "skips": [(0, 0, (0, 1, 2, 3)), (1, 1, (1, 2)), (2, 2, (3,))],
    "return to the first": [(0, 0, (0, 1, 2)), (1, 1, (0, 1, 2))],
    "self-loop pdfs": [(0, 1, (0, 1))],
    "non-emitting": [(0, 0, (0, 1)), (-1, -1, (2, 3)), (1, 1, (2, 3))],
}
PRONUNCIATIONS = {1: [(1,), (2, 1)], 2: [(1,)], 3: [(2, 2)]}
SYMBOLS = [3, 4, 5, 6]


def read_tree(text):
    return read_context_dependency(Reader(BytesIO(f"ContextDependency {text} EndContextDependency".encode())))


def least_costs(found):
    least = {}
    for *key, cost in found:
        least[tuple(key)] = min(cost, least.get(tuple(key), np.inf))
    return least


def test_self_loops_follow_each_transition_and_add_their_costs():
    model = one_state_phones(2)
    hmms = Hmms(model, read_tree("1 0 ToPdf TE 0 3 ( NULL CE 0 CE 1 )"), TransitionOptions())
    for seed in range(100):
        graph = random_graph(np.random.default_rng(seed), [2, 4])
        expected = []
        for ids, words, cost in (path for length in range(1, 4) for path in paths(graph, length)):
            for loops in product(range(3), repeat=len(ids)):
                longer = tuple(each for i, n in zip(ids, loops, strict=True) for each in (i, *[i - 1] * n))
                if len(longer) == 3:
                    expected.append((longer, words, cost - 0.1 * model.log_probs[list(longer)].sum()))
        assert least_costs(paths(hmms.add_self_loops(graph), 3)) == pytest.approx(least_costs(expected), abs=1e-4)


def system(topology, width, centre):
    """Two phones, and a tree that gives every context its own pdfs."""
    entry = [HmmState(f, s, tuple((to, 1 / len(targets)) for to in targets)) for f, s, targets in topology]
    classes, pdf_of = 1 + max(max(state[:2]) for state in topology), {}

    def node(event):
        if len(event) > width:
            return f"CE {pdf_of.setdefault(event, len(pdf_of))}"
        if event[centre : centre + 1] == (0,):
            return "NULL"
        key, size = (len(event), 3) if len(event) < width else (-1, classes)
        return f"TE {key} {size} ( {' '.join(node((*event, value)) for value in range(size))} )"

    tree = read_tree(f"{width} {centre} ToPdf {node(())}")
    states = sorted(
        (context[centre], state, pdf_of[(*context, forward)], pdf_of[(*context, loop)])
        for context in {event[:-1] for event in pdf_of}
        for state, (forward, loop, _) in enumerate(topology)
        if forward >= 0
    )
    rng = np.random.default_rng(0)
    probs = np.concatenate([[1], *(rng.dirichlet([5] * len(topology[row[1]][2])) for row in states)])
    prototypes = Topology(((*entry, HmmState(-1, -1, ())),), {1: 0, 2: 0})
    return TransitionModel(prototypes, ints(states), np.log(probs).astype(np.float32)), tree, pdf_of


def lexicon():
    """Every pronunciation ends in a disambiguation symbol."""
    arcs, size = [], 1
    entries = [(word, phones) for word, each in PRONUNCIATIONS.items() for phones in each]
    for (word, phones), symbol in zip(entries, SYMBOLS, strict=True):
        states = [0, *range(size, size := size + len(phones)), 0]
        for place, label in enumerate((*phones, symbol)):
            arcs.append((states[place], states[place + 1], label, word * (place == 0), 0.25))
    return fst_of(arcs, [0.5] + [np.inf] * (size - 1))


def alignments(model, pdf_of, contexts, centre, length, state=0):
    """From the definition of the HMMs, as (transition-ids, cost)."""
    if not contexts:
        yield from [((), 0)] * (length == 0)
        return
    entry, context = model.topology.entries[0], contexts[0]
    if state == len(entry) - 1:
        yield from alignments(model, pdf_of, contexts[1:], centre, length)
        return
    own = entry[state]
    for index, (target, probability) in enumerate(own.transitions):
        if own.forward_pdf_class < 0:
            steps = [((), -np.log(probability))]
        else:
            pdfs = (pdf_of[(*context, kind)] for kind in (own.forward_pdf_class, own.self_loop_pdf_class))
            i = int(model.first_id[(model.states == (context[centre], state, *pdfs)).all(axis=1).argmax()]) + index
            loop = int(model.self_loop[i])
            strings = [(i, *[loop] * n) for n in range(length if loop else min(length, 1)) if target != state]
            steps = [(ids, -model.graph_log_weight[list(ids)].sum()) for ids in strings]
        for ids, cost in steps:
            for rest, more in alignments(model, pdf_of, contexts, centre, length - len(ids), target):
                yield ids + rest, cost + more


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize(("width", "centre"), [(1, 0), (2, 1), (2, 0), (3, 1), (5, 2)])
def test_hclg_and_the_graph_of_a_transcript_have_the_alignments_of_the_hmms(topology, width, centre):
    model, tree, pdf_of = system(TOPOLOGIES[topology], width, centre)
    hmms, length = Hmms(model, tree, TransitionOptions()), 4
    grammar = fst_of([(0, 0, word, word, word / 2) for word in PRONUNCIATIONS], [0])
    hclg = least_costs(paths(build_hclg(lexicon(), grammar, hmms, SYMBOLS, lambda _: None), length))
    for words in ((1,), (3,), (2, 1), (1, 3), (2, 2, 1)):
        found = []
        for choice in product(*(PRONUNCIATIONS[word] for word in words)):
            phones = sum(choice, ())
            padded = (0,) * centre + phones + (0,) * width
            contexts, cost = [padded[i : i + width] for i in range(len(phones))], 0.5 + (len(phones) + len(words)) / 4
            found += [(ids, words, cost + more) for ids, more in alignments(model, pdf_of, contexts, centre, length)]
        assert (expected := least_costs(found))
        graph = TranscriptGraphs(lexicon(), SYMBOLS, hmms)(words)
        assert least_costs(paths(graph, length)) == pytest.approx(expected, abs=1e-4)
        decoded = {key: cost - sum(words) / 2 for key, cost in hclg.items() if key[1] == words}
        assert decoded == pytest.approx(expected, abs=0.01)  # costs that round alike are merged


@pytest.mark.parametrize(("width", "centre"), [(1, 0), (3, 1)])
def test_a_grammar_of_the_empty_sentence_gives_a_graph_of_no_frames(width, centre):
    hmms = Hmms(*system(TOPOLOGIES["one state"], width, centre)[:2], TransitionOptions())
    graph = build_hclg(lexicon(), fst_of([], [1]), hmms, SYMBOLS, lambda _: None)
    assert list(paths(graph, 0)) == [((), (), 1.5)]
    assert not graph.ilabel.any()
