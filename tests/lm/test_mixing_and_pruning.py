"""Mixing, pruning and perplexity, against brute force."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from plain_ngrams import arpa, entries, estimated, histories, parsed, predicted, prob, roughened, sentences, worst_sum

from kaldi_discrim.lm.distributions import Distributions
from kaldi_discrim.lm.mixing import mix
from kaldi_discrim.lm.pruning import prune

A, B, C = estimated(0, "abcd", 2), estimated(1, "edcf", 3), estimated(2, "fab", 4)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, model in {"a": A, "b": B}.items():
        Path(name).write_bytes(arpa(model))
    Path("text").write_text("".join(" ".join(each) + "\n" for each in sentences(3, "caez", 30)))


def mixed(models, weights):
    return entries(mix([Distributions.of(parsed(arpa(model))) for model in models], weights))


def written(name="out"):
    return entries(parsed(Path(name).read_bytes()))


def test_each_ngram_of_a_mix_has_the_weighted_sum_of_probabilities():
    found = mixed([A, B, C], [0.5, 0.3, 0.2])
    assert found.keys() == A.keys() | B.keys() | C.keys()
    for ngram in found:
        assert prob(found, ngram) == pytest.approx(
            0.5 * prob(A, ngram) + 0.3 * prob(B, ngram) + 0.2 * prob(C, ngram), 1e-5
        )
    assert worst_sum(found) < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_a_rough_model_keeps_its_ratios_and_sums_to_one_when_mixed_or_pruned(seed):
    rough = roughened(C, seed) | {("<s>",): (-1, -0.3), ("<s>", "<s>"): (-0.5, 0), ("</s>", "a"): (-0.2, 0)}
    assert worst_sum(rough) > 0.05
    alone = mixed([rough], [1])
    for history in histories(rough):
        before, after = (np.array([prob(m, (*history, word)) for word in predicted(rough)]) for m in (rough, alone))
        np.testing.assert_allclose(after, before / before.sum(), 1e-5)
    assert worst_sum(mixed([rough, roughened(B, seed)], [0.4, 0.6])) < 1e-5
    for size in (1, 15, 60):
        pruned = entries(prune(parsed(arpa(rough)), size))
        assert len(pruned) == max(size, 6)
        assert worst_sum(pruned) < 1e-5
        assert all(ngram[1:] in pruned and ngram[:-1] in pruned for ngram in pruned if len(ngram) > 1)


def test_a_history_may_list_every_word_or_forbid_the_rest():
    model = {("<s>",): (-99, -math.inf), ("</s>",): (-0.3, 0), ("a",): (-0.3, 0.4), ("b",): (-math.inf, 0)}
    model |= {("<s>", "a"): (0.01, 0), ("a", "a"): (-0.2, 0), ("a", "</s>"): (-0.3, 0), ("b", "a"): (-math.inf, 0)}
    assert worst_sum(mixed([model], [1])) < 1e-5
    assert worst_sum(mixed([model, A], [0.5, 0.5])) < 1e-5
    assert worst_sum(entries(prune(parsed(arpa(model)), 6))) < 1e-5


def relative_entropy(model, ngram):
    """Between a model and the same without that n-gram."""
    history, words = ngram[:-1], predicted(model)
    others = [word for word in words if word == ngram[-1] or (*history, word) not in model]
    back_off = sum(prob(model, (*history, w)) for w in others) / sum(prob(model, (*history[1:], w)) for w in others)
    pairs = [(prob(model, (*history, word)), back_off * prob(model, (*history[1:], word))) for word in others]
    starts = [history[: n + 1] for n in range(len(history))]
    weight = math.prod(prob(model, ("</s>",) if start == ("<s>",) else start) for start in starts)
    return weight * sum(p * math.log(p / q) for p, q in pairs)


@pytest.mark.parametrize("size", [12, 40, 90])
def test_pruning_keeps_the_ngrams_that_matter_most(size):
    own = {ngram: relative_entropy(B, ngram) for ngram in B if len(ngram) > 1}
    worth = {g: max(value for h, value in own.items() if g in (h, h[1:], h[:-1])) for g in own}
    pruned = entries(prune(parsed(arpa(B)), size))
    assert len(pruned) == size
    assert min(worth[g] for g in own if g in pruned) >= max(worth[g] for g in own if g not in pruned) - 1e-8
    assert all(prob(pruned, ngram) == pytest.approx(prob(B, ngram), 1e-5) for ngram in pruned)


def test_restricting_the_words_keeps_the_scores_of_the_rest():
    rough = roughened(C, 0)
    ngrams = parsed(arpa(rough)).within({"b", "f", "other"})
    assert entries(ngrams) == {ngram: value for ngram, value in rough.items() if not {"a", "<unk>"} & {*ngram}}
    rows = np.random.default_rng(0).integers(-1, 4, (300, 5), np.int32)
    expected = [prob(rough, tuple([*ngrams.words, "?"][word] for word in row[1:])) for row in rows]
    np.testing.assert_allclose(10 ** ngrams.log_probs(rows), expected)


def tokens():
    """The 3-gram that ends at each known word of the text."""
    for line in Path("text").read_text().splitlines():
        words = ("<s>", *line.replace("z", "<unk>").split(), "</s>")
        yield from (words[max(0, n - 2) : n + 1] for n in range(1, len(words)) if words[n] != "<unk>")


def test_tuned_weights_are_the_best_and_the_perplexity_is_the_written_models(run):
    said = run("make-lm", "--mix=a,b", "--tune-on=text", "--max-ngrams=60", "out").out
    pairs, grid = np.array([(prob(A, each), prob(B, each)) for each in tokens()]), np.arange(0.001, 1, 0.001)
    best = grid[np.log(pairs @ [grid, 1 - grid]).sum(0).argmax()]
    assert float(re.search(r"([\d.]+) for a", said)[1]) == pytest.approx(best, abs=0.001)
    model, words = written(), Path("text").read_text().split()
    assert len(model) == 60
    assert f"perplexity {np.exp(-np.log([prob(model, each) for each in tokens()]).mean()):.2f}" in said
    assert f"{words.count('z')} of its {len(words)} words" in said


def test_the_texts_weight_comes_last_and_weights_are_scaled(run):
    run("make-lm", "text", "own")
    run("make-lm", "--mix=a", "--weights=1,3", "text", "out")
    found, own = written(), written("own")
    assert all(prob(found, g) == pytest.approx(0.25 * prob(A, g) + 0.75 * prob(own, g), 1e-5) for g in found)


def test_unknown_words_become_one_and_a_vocabulary_limits_the_mix(run):
    Path("upper").write_bytes(arpa(estimated(4, "abg", 2, "<UNK>")))
    Path("none").write_bytes(arpa({ngram: value for ngram, value in B.items() if "<unk>" not in ngram}))
    run("make-lm", "--mix=upper,a,none", "text", "out")
    assert {*predicted(written())} == {"</s>", "<UNK>", *"abcdefgz"}
    assert worst_sum(written()) < 1e-5
    Path("words").write_text("a\ne\n<unk>\n")
    assert "lacks 2 words of upper" in run("make-lm", "--mix=upper,none", "--vocabulary=words", "out").err
    assert {*predicted(written())} == {"</s>", "<unk>", *"ae"}
    assert worst_sum(written()) < 1e-5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("out", "needs a text or --mix"),
        ("--mix=a,b text", "text would be overwritten"),
        ("--mix=a,b b", "b is an input"),
        ("--mix=a,text out", "text: expected a language model"),
        ("--mix=a,missing out", "missing: No such file"),
        ("--mix=a,upper out", "differ in letter case"),
        ("--mix=a,endless out", "endless: it gives </s> no probability"),
        ("--mix=upper --tune-on=text out", "text has none of the models' words"),
        ("--mix=a,b --weights=1,1 text out", "a number for each of a, b, text"),
        ("--mix=a,b --weights=1,x out", "must be numbers"),
        ("--mix=a,b --weights=2,-1 out", "not negative"),
        ("--mix=a,b --weights=1,nan out", "must be finite"),
        ("--mix=a,b --weights=1,1 --tune-on=text out", "cannot go with --weights"),
        ("--mix=a --max-ngrams=5 out", "has 7 words"),
        ("--max-ngrams=20 a out", "Give that with --mix"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(run, arguments, message):
    Path("upper").write_bytes(arpa(estimated(0, "ABCD", 2)))
    Path("endless").write_bytes(arpa({ngram: value for ngram, value in A.items() if "</s>" not in ngram}))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run("make-lm", *arguments.split(), status=1).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
