"""From an ARPA file to G."""

import re
from collections import defaultdict
from itertools import product

import numpy as np
import pytest

from graphs import arcs_of
from kaldi_discrim.formats.arpa import read_arpa
from kaldi_discrim.formats.fst_file import load_fst
from kaldi_discrim.io.files import load
from kaldi_discrim.lm.grammar import back_off_model
from kaldi_discrim.lm.interface import sentence_cost

WORDS = {"<eps>": 0, "a": 1, "b": 2, "c": 3, "#0": 4, "<s>": 5, "</s>": 6}
SENTENCES = [sentence for length in range(5) for sentence in product("abc", repeat=length)]


def random_model(path, seed):
    """Writes it, and returns its log-probabilities and back-off weights. The word x is not in WORDS."""
    rng, last = np.random.default_rng(seed), ["a", "b", "c", "x", "</s>"]
    orders = [[(word,) for word in ("<s>", *last)]]
    for _ in range(seed % 4):
        orders.append([(*h, w) for h in orders[-1] for w in last if h[-1] != "</s>" and rng.random() < 0.5])
    lines, model = ["\\data\\", *(f"ngram {n}={len(each)}" for n, each in enumerate(orders, 1))], {}
    for n, each in enumerate(orders, 1):
        lines.append(f"\n\\{n}-grams:")
        for ngram in each:
            backs_off = n < len(orders) and ngram[-1] != "</s>" and rng.random() < 0.8
            model[ngram] = prob, weight = rng.uniform(-2, 0), rng.uniform(-1, 0.3) * backs_off
            lines.append(f"{prob:f}\t{' '.join(ngram)}" + f"\t{weight:f}" * backs_off)
    path.write_text("\n".join([*lines, "\n\\end\\\n"]))
    return model


def costs(fst):
    """Of each sentence, backing off only where there is no arc for the word."""
    arcs, found = {(source, label): (target, cost) for source, target, label, _, cost in arcs_of(fst)}, []
    arcs |= {(state, WORDS["</s>"]): (None, cost) for state, cost in enumerate(fst.final) if cost < np.inf}
    for sentence in SENTENCES:
        state, total = fst.start, 0
        for word in (*sentence, "</s>"):
            while (state, WORDS[word]) not in arcs:
                state, cost = arcs[state, WORDS["#0"]]
                total += cost
            state, cost = arcs[state, WORDS[word]]
            total += cost
        found.append(total)
    return found


def log_prob(model, ngram):
    return model[ngram][0] if ngram in model else model.get(ngram[:-1], (0, 0))[1] + log_prob(model, ngram[1:])


def test_sentences_cost_what_backing_off_gives(tmp_path):
    for seed in range(60):
        model = random_model(tmp_path / "lm", seed)
        ours, unknown = back_off_model(load(tmp_path / "lm", read_arpa), WORDS)
        whole = [("<s>", *sentence, "</s>") for sentence in SENTENCES]
        expected = [-np.log(10) * sum(log_prob(model, s[: end + 1]) for end in range(1, len(s))) for s in whole]
        assert unknown == ["x"]
        assert costs(ours.fst) == pytest.approx(expected, abs=1e-3), seed
        by_word = [sentence_cost(ours, map(WORDS.get, sentence)) for sentence in SENTENCES]
        assert by_word == pytest.approx(expected, abs=1e-3), seed


def test_sentences_cost_what_they_do_in_kaldis_grammar(tmp_path, kaldi):
    (tmp_path / "words").write_text("".join(f"{word} {number}\n" for word, number in WORDS.items()))
    for seed in range(8):
        random_model(tmp_path / "lm", seed)
        kaldi(f"cd {tmp_path}; arpa2fst --disambig-symbol=#0 --read-symbol-table=words lm G.fst")
        ours, _ = back_off_model(load(tmp_path / "lm", read_arpa), WORDS)
        assert costs(ours.fst) == pytest.approx(costs(load_fst(tmp_path / "G.fst")), abs=1e-3), seed


def all_arcs(fst):
    """The cost of every way to say each sentence, so that a repeated arc shows."""
    leaving = defaultdict(list)
    for source, target, _, word, cost in arcs_of(fst):
        leaving[source].append((target, word, cost))

    def ways(state, words):
        if not words and fst.final[state] < np.inf:
            yield float(fst.final[state])
        for target, word, cost in leaving[state]:
            if word in (0, *words[:1]):
                yield from (cost + rest for rest in ways(target, words[word > 0 :]))

    return [cost for each in SENTENCES[:40] for cost in sorted(ways(fst.start, [WORDS[word] for word in each]))]


def test_repeated_ngrams_and_missing_histories_get_what_kaldi_gives_them(tmp_path, kaldi):
    (tmp_path / "words").write_text("".join(f"{word} {number}\n" for word, number in WORDS.items()))
    warnings = []
    for seed in range(1, 16):
        random_model(path := tmp_path / "lm", seed)
        rng, lines = np.random.default_rng(seed), []
        for line in path.read_text().splitlines():
            if line.startswith("ngram"):
                lines.append(line + "0")
            elif not line.startswith("-") or line.split("\t")[1] in ("<s>", "</s>") or (chance := rng.random()) < 0.7:
                lines.append(line)
            elif chance < 0.85:
                lines += [line, re.sub(r"-\d\.", "-2.", line)]
        path.write_text("\n".join([*lines, ""]))
        kaldi(f"cd {tmp_path}; arpa2fst --disambig-symbol=#0 --read-symbol-table=words lm G.fst")
        ours, _ = back_off_model(load(path, read_arpa), WORDS, warnings.append)
        assert all_arcs(ours.fst) == pytest.approx(all_arcs(load_fst(tmp_path / "G.fst")), abs=1e-3), seed
    assert all(
        any(fault in each for each in warnings) for fault in ("repeated", "history is not listed", "section says")
    )
