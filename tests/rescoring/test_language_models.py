"""Each kind of language model against brute force or Kaldi, and the swap of one for another in a lattice."""

import math
import random
from functools import cache
from io import BytesIO
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from fuzz import damaged
from graphs import arcs_of, fst_of, lattice_paths
from kaldi_discrim.arrays import ints
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.arpa import read_arpa
from kaldi_discrim.formats.const_arpa import read_const_arpa
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lm import rescoring
from kaldi_discrim.lm.back_off import CheapestPathModel
from kaldi_discrim.lm.grammar import back_off_model
from kaldi_discrim.lm.interface import sentence_cost
from kaldi_discrim.lm.ngram_model import NgramModel
from kaldi_discrim.lm.rescoring import Rescorer

WORDS = {"<eps>": 0, "a": 1, "b": 2, "c": 3, "unseen": 4, "#0": 5, "<s>": 6, "</s>": 7}
NAMES = list(WORDS)
SENTENCES = [sentence for length in range(5) for sentence in product((1, 2, 3), repeat=length)]
CONST_ARPA = Path(__file__).parents[1] / "data/G.carpa"  # arpa-to-const-arpa's, from `as_arpa(random_table(2))`


def random_table(seed):
    """Log-probabilities and back-off weights, up to 4-grams. An n-gram's ending need not be listed."""
    rng, last, top = random.Random(seed), ["a", "b", "c", "</s>"], seed % 4 + 1
    ngrams = [(word,) for word in ("<s>", *last)]
    for ngram in ngrams:
        if len(ngram) < top and ngram[-1] != "</s>":
            ngrams += [(*ngram, word) for word in last if rng.random() < 0.5]
    backs_off = {ngram: len(ngram) < top and ngram[-1] != "</s>" and rng.random() < 0.8 for ngram in ngrams}
    return {ngram: (rng.uniform(-2, 0), rng.uniform(-1, 0.3) * backs_off[ngram]) for ngram in ngrams}


def as_arpa(table, spell=str):
    orders = [[ngram for ngram in table if len(ngram) == n] for n in range(1, max(map(len, table)) + 1)]
    lines = ["\\data\\", *(f"ngram {n}={len(each)}" for n, each in enumerate(orders, 1))]
    for n, each in enumerate(orders, 1):
        lines.append(f"\\{n}-grams:")
        for ngram in each:
            log_prob, back_off = table[ngram]
            lines.append(f"{log_prob:f} {' '.join(map(spell, ngram))}" + f" {back_off:f}" * bool(back_off))
    return "\n".join([*lines, "\\end\\\n"])


def ngrams_of(table):
    return read_arpa(Reader(BytesIO(as_arpa(table).encode())))


def by_definition(table, sentence):
    def log_prob(ngram):
        return table[ngram][0] if ngram in table else table.get(ngram[:-1], (0, 0))[1] + log_prob(ngram[1:])

    words = ("<s>", *(NAMES[word] for word in sentence), "</s>")
    return -math.log(10) * sum(log_prob(words[:end]) for end in range(2, len(words) + 1))


def cheapest(fst, sentence):
    """Tries every path. The arcs with no word must not form a loop."""
    arcs = list(zip(fst.source.tolist(), fst.target.tolist(), fst.olabel.tolist(), fst.weight.tolist(), strict=True))

    @cache
    def rest(state, words):
        ways = [c + rest(to, words[bool(w) :]) for at, to, w, c in arcs if at == state and w in (0, *words[:1])]
        return min([*ways, math.inf if words else float(fst.final[state])])

    return rest(fst.start, sentence)


def sausage(seed, length=4, words=(0, 1, 2, 3)):
    """Any of the words at each place. Each arc has its own transition-ids."""
    rng, source = np.random.default_rng(seed), ints([*np.repeat(np.arange(length), len(words)), length])
    target, costs = ints([*source[:-1] + 1, -1]), rng.uniform(0, 3, (2, len(source))).astype(np.float32)
    offsets = ints(2 * np.arange(len(source) + 1))
    return Lattice(length + 1, 0, source, target, ints([*words * length, 0]), *costs, offsets, ints(range(offsets[-1])))


@pytest.mark.parametrize("seed", range(16))
def test_ngrams_cost_what_the_arpa_format_defines(seed):
    model = NgramModel.of(ngrams_of(table := random_table(seed)), WORDS)
    costs = [sentence_cost(model, each) for each in SENTENCES]
    assert costs == pytest.approx([by_definition(table, each) for each in SENTENCES], abs=1e-4)


def test_a_word_that_the_model_lacks_is_forbidden_unless_it_has_the_unknown_word():
    ngrams = ngrams_of(random_table(2))
    assert sentence_cost(NgramModel.of(ngrams, WORDS), [1, 4]) == math.inf
    model = NgramModel.of(ngrams, WORDS, oov=3)
    assert sentence_cost(model, [1, 4, 99, 2]) == sentence_cost(model, [1, 3, 3, 2]) < math.inf


@pytest.mark.parametrize("seed", range(8))
def test_a_graph_takes_the_cheapest_path_through_any_grammar(seed):
    rng = np.random.default_rng(seed)
    ends = rng.integers(0, 5, (30, 2)).tolist()
    words = [int(rng.integers(source >= target, 4)) for source, target in ends]
    arcs = [(*pair, word, word, rng.uniform(-1, 3)) for pair, word in zip(ends, words, strict=True)]
    for fst in (fst_of(arcs, [np.inf, 1, np.inf, 0, 2]), back_off_model(ngrams_of(random_table(seed)), WORDS)[0].fst):
        model = CheapestPathModel(fst)
        costs = [sentence_cost(model, each) for each in SENTENCES]
        assert costs == pytest.approx([cheapest(fst, each) for each in SENTENCES], abs=1e-4), arcs_of(fst)


@pytest.mark.parametrize(("seed", "beam"), list(product(range(4), (0, 3, 100))))
def test_rescoring_keeps_each_path_within_the_beam_with_its_new_cost(seed, beam):
    grammar, table = back_off_model(ngrams_of(random_table(seed + 5)), WORDS)[0].fst, random_table(seed)
    rescorer = Rescorer(CheapestPathModel(grammar), NgramModel.of(ngrams_of(table), WORDS))
    expected = {
        ids: (words, graph - cheapest(grammar, words) + by_definition(table, words), acoustic)
        for words, ids, graph, acoustic in lattice_paths(sausage(seed))
    }
    rescored, used = rescorer(sausage(seed), beam, 0.5)
    found = {ids: (words, pytest.approx(g, abs=1e-4), a) for words, ids, g, a in lattice_paths(rescored)}
    assert found == {ids: expected[ids] for ids in found}
    totals = {ids: graph + 0.5 * acoustic for ids, (_, graph, acoustic) in expected.items()}
    assert found.keys() >= {ids for ids, total in totals.items() if total <= min(totals.values()) + beam}
    assert (len(found) == len(expected), used) == (beam == 100, beam)
    assert set(rescored.source) == set(range(rescored.num_states))


def test_a_lattice_that_would_grow_too_large_is_pruned_first(monkeypatch):
    monkeypatch.setattr(rescoring, "_MOST_ARCS", 60)
    monkeypatch.setattr(rescoring, "_MOST_GROWTH", 1)
    model = NgramModel.of(ngrams_of(random_table(3)), WORDS)
    rescored, used = Rescorer(model, model)(sausage(0, length=10), 100, 1)
    assert used < 100
    assert len(rescored.word) <= 60


def test_a_lattice_with_no_sentence_of_a_model_is_refused():
    model = NgramModel.of(ngrams_of(random_table(1)), WORDS)
    with pytest.raises(BadUtterance, match="the old language model allows none"):
        Rescorer(model, model)(sausage(0, words=(4,)), 6, 1)


@pytest.mark.parametrize("seed", range(8))
def test_a_const_arpa_gives_kaldis_costs(kaldi, tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    Path("lm").write_text(as_arpa(random_table(seed), lambda word: str(WORDS[word])))
    lattice = sausage(seed, words=(1, 2, 3, 4))
    kd.write_lattices("ark:in", {"key": lattice})
    kaldi(f"arpa-to-const-arpa --bos-symbol=6 --eos-symbol=7 --unk-symbol={3 if seed > 3 else -1} lm G.carpa")
    kaldi("lattice-lmrescore-const-arpa ark:in G.carpa ark:out")
    model = read_const_arpa(Reader(BytesIO(Path("G.carpa").read_bytes())))
    ours, theirs = model.rescore(lattice), dict(kd.read_lattices("ark:out"))["key"]
    ours, theirs = ({words: graph for words, _, graph, _ in lattice_paths(each)} for each in (ours, theirs))
    assert ours == pytest.approx(theirs, abs=2e-3)


def costs_in(data):
    model = read_const_arpa(Reader(BytesIO(data)))
    return [sentence_cost(model, each) for each in SENTENCES[:40]]


def test_the_older_layout_and_far_addresses_give_the_same_model():
    data = CONST_ARPA.read_bytes()
    header = data.split(b"<LmInfo> ")[1][:20]
    cells = np.frombuffer(data.split(b"<LmStates> ")[1].split(b"</LmStates>")[0][9:], "<i4").copy()
    unigrams = np.frombuffer(data.split(b"<LmUnigram> ")[1].split(b"</LmUnigram>")[0][5:], "<i8")
    far = []
    for node in unigrams[unigrams > 0] - 1:
        for link in range(node + 4, node + 4 + 2 * cells[node + 2], 2):
            if cells[link] % 2:
                far.append(node + cells[link] // 2 + 1)
                cells[link] = 1 - 2 * len(far)

    def sized(values, size):
        return b"".join(bytes([size]) + int(each).to_bytes(size, "little", signed=True) for each in values)

    parts = (sized([len(values)], 4) + sized(values, size) for values, size in ((cells, 4), (unigrams, 8), (far, 8)))
    assert len(far) > 1
    assert costs_in(b"\0B" + header + b"".join(parts)) == costs_in(data)


def test_a_damaged_const_arpa_is_read_or_refused():
    data, refused = CONST_ARPA.read_bytes(), 0
    for seed in range(3000):
        try:
            with np.errstate(all="ignore"):
                assert not np.isnan(costs_in(damaged(data, random.Random(seed)))).any(), seed
        except DiscrimError:
            refused += 1
    assert 1500 < refused < 3000
