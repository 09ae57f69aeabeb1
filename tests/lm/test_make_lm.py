"""make-lm, against a plain implementation with dictionaries."""

import gzip
import math
import random
from collections import Counter, defaultdict
from functools import cache
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest

from fuzz import damaged
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.arpa import encode_arpa, read_arpa
from kaldi_discrim.formats.fst_file import load_fst
from kaldi_discrim.formats.sentences import read_text, read_vocabulary
from kaldi_discrim.io import blocks
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.lm.back_off import BackOffModel
from kaldi_discrim.lm.grammar import back_off_model
from kaldi_discrim.lm.interface import sentence_cost
from kaldi_discrim.lm.kneser_ney import estimate
from kaldi_discrim.recipe.demo import CORPUS


def drawn(count, size, power):
    rng, words = random.Random(0), [f"w{rank}" for rank in range(size)]
    weights = [(rank + 1) ** -power for rank in range(size)]
    return [rng.choices(words, weights, k=rng.randint(1, 9)) for _ in range(count)]


TEXTS = {
    "natural": drawn(400, 300, 1.4),
    "digits": drawn(500, 10, 0),
    "ten sentences": drawn(10, 20, 1),
    "one word": [["yes"]],
    "repeated": [["a", "a", "b"]] * 50,
}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines_of(sentences):
    return "".join(" ".join(sentence) + "\n" for sentence in sentences)


def entries(arpa):
    """Each n-gram's log-probability and back-off weight."""
    rows = (line.split("\t") for line in arpa.decode().split("\n") if "\t" in line)
    return {tuple(ngram.split(" ")): (float(prob), sum(map(float, rest))) for prob, ngram, *rest in rows}


def log_prob(model, ngram):
    return model[ngram][0] if ngram in model else model.get(ngram[:-1], (0, 0))[1] + log_prob(model, ngram[1:])


def plain_kneser_ney(sentences, vocabulary, order):
    """Returns the probability of an n-gram's last word, by the recursion of Chen and Goodman's section 3."""
    whole = [("<s>", *sentence, "</s>") for sentence in sentences]
    seen = Counter(s[i : i + n] for s in whole for n in range(1, order + 1) for i in range(len(s) - n + 1))
    del seen["<s>",]
    before, after, discounts = Counter(ngram[1:] for ngram in seen), defaultdict(dict), {}
    counts = {g: count if len(g) == order or g[0] == "<s>" else before[g] for g, count in seen.items()}
    for ngram, count in counts.items():
        after[ngram[:-1]][ngram[-1]] = count
    for length in range(1, order + 1):
        n = Counter(count for ngram, count in counts.items() if len(ngram) == length)
        discounts[length] = [0, 0.5, 1, 1.5]
        if n[1] and n[2] and n[3]:
            y = n[1] / (n[1] + 2 * n[2])
            found = [1 - 2 * y * n[2] / n[1], 2 - 3 * y * n[3] / n[2], 3 - 4 * y * n[4] / n[3]]
            if min(found) > 0:
                discounts[length] = [0, *found]

    @cache
    def prob(ngram):
        if not ngram:
            return 1 / len(vocabulary)
        if not (following := after.get(ngram[:-1])):
            return prob(ngram[1:])
        count, d = following.get(ngram[-1], 0), discounts[len(ngram)]
        freed = sum(d[min(each, 3)] for each in following.values())
        return (count - d[min(count, 3)] + freed * prob(ngram[1:])) / sum(following.values())

    return prob


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("name", TEXTS)
def test_probabilities_are_kneser_neys_and_sum_to_one(name, order):
    words = {word for sentence in TEXTS[name] for word in sentence} - {"w3"} | {"unseen", "<unk>", "</s>"}
    model = entries(encode_arpa(estimate(TEXTS[name], words, "<unk>", order)))
    known = [[word if word in words else "<unk>" for word in sentence] for sentence in TEXTS[name]]
    expected = plain_kneser_ney(known, words, order)
    histories = [ngram for ngram in model if len(ngram) < order and ngram[-1] != "</s>"]
    for history in ((), *random.Random(0).sample(histories, min(len(histories), 40))):
        ours = [10 ** log_prob(model, (*history, word)) for word in words]
        np.testing.assert_allclose(ours, [expected((*history, word)) for word in words], rtol=1e-5)
        assert sum(ours) == pytest.approx(1, abs=1e-5)


def test_fixed_discounts_and_a_lower_order_are_reported():
    assert not estimate(TEXTS["natural"], None, "<unk>", 3).warnings
    lower, fixed = estimate(TEXTS["one word"], None, "<unk>", 5).warnings
    assert "the order is 3" in lower
    assert "1-grams, 2-grams, 3-grams" in fixed


def test_arpa2fst_reads_the_file_and_gives_the_models_costs(kaldi):
    ngrams = estimate(TEXTS["ten sentences"], None, "<unk>", 3)
    words = {word: number for number, word in enumerate(("<eps>", "#0", *ngrams.words))}
    Path("words").write_text(lines_of((word, str(number)) for word, number in words.items()))
    Path("lm").write_bytes(arpa := encode_arpa(ngrams))
    kaldi("arpa2fst --disambig-symbol=#0 --read-symbol-table=words lm G.fst")
    for sentence in TEXTS["ten sentences"]:
        whole = ("<s>", *sentence[::-1], "</s>")
        cost = -math.log(10) * sum(log_prob(entries(arpa), whole[: end + 1]) for end in range(1, len(whole)))
        for grammar in (BackOffModel(load_fst(Path("G.fst"))), back_off_model(ngrams, words)[0]):
            assert sentence_cost(grammar, map(words.get, whole[1:-1])) == pytest.approx(cost, abs=1e-4)


def test_a_graph_is_made_from_a_data_directorys_transcripts(run):
    lang = CORPUS / "data/lang"
    run("make-lm", "--order=2", f"--vocabulary={lang / 'words.txt'}", CORPUS / "data/train", "new/lm.arpa.gz")
    assert "warning" not in run("make-graph", "--lm=new/lm.arpa.gz", lang, CORPUS / "exp/tri1_ali", "graph").err
    model = entries(gzip.decompress(Path("new/lm.arpa.gz").read_bytes()))
    assert max(map(len, model)) == 2
    assert {ngram[0] for ngram in model} == {"<s>", "</s>", *read_vocabulary(lang / "words.txt")}


def test_the_model_is_the_same_however_the_text_was_saved(run, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_SIZE", 7)
    sentences = [*TEXTS["ten sentences"], ["née", "中文", "no\u00a0break", "100%"]]
    text, expected = lines_of(sentences), encode_arpa(estimate(sentences, None, "<unk>", 3))
    for form in (
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace("\n", "\r").encode("utf-16"),
        text.encode("utf-32"),
        text.replace(" ", " \t").replace("\n", " \n\n ").rstrip().encode(),
        b"".join(gzip.compress(line.encode("utf-8-sig")) for line in text.splitlines(keepends=True)),
        lines_of(["<s>", *sentence, "<eps>", "</s>"] for sentence in reversed(sentences)).encode(),
    ):
        Path("text").write_bytes(form)
        assert "ids" not in run("make-lm", "text", "lm").err
        assert Path("lm").read_bytes() == expected
    Path("text").write_text(lines_of([f"utt{n}", *sentence] for n, sentence in enumerate([*sentences, []])), "utf-8")
    assert "seem to start with ids, such as utt0" in run("make-lm", "text", "lm").err
    Path("utt2spk").touch()
    for source in (".", "text"):
        run("make-lm", source, "lm")
        assert Path("lm").read_bytes() == expected
    assert entries(encode_arpa(read_arpa(Reader(BytesIO(expected))))) == entries(expected)


@pytest.mark.parametrize(
    ("vocabulary", "options", "unknown"),
    [
        ("a\nb\nc\n", [], "<unk>"),
        ("<eps> 0\n<UNK> 1\na 2\nb 3\nc 4\n#0 5\n<s> 6\n</s> 7\n", [], "<UNK>"),
        ("a\nb\nc\n<unk>\n[noise]\n", [], "[noise]"),
        ("a\nb\nc\n?\n", ["--unknown-word=?"], "?"),
    ],
)
def test_other_words_become_the_unknown_word(run, vocabulary, options, unknown):
    for name, text in {"text": "a b x\na #0\n", "words": vocabulary, "oov.txt": "[noise]\n"}.items():
        Path(name).write_text(text)
    assert "2 of its 5 words" in run("make-lm", "--vocabulary=words", *options, "text", "lm").err
    words = vocabulary.split()[:: 1 + (" " in vocabulary)]
    assert Path("lm").read_bytes() == encode_arpa(estimate([["a", "b", unknown], ["a", unknown]], words, unknown, 3))


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (b"\n<s> </s>\n", "text lm", "text has no words"),
        (b"a\0b\0", "text lm", "text: expected text"),
        (gzip.compress(b"a b\n")[:-5], "text lm", "truncated"),
        (b"\\data\\\nngram 1=1\n", "text lm", "it is an ARPA language model"),
        (b"a", "missing lm", "missing: No such file"),
        (b"a", "folder lm", "no file named text"),
        (b"a", "text folder", "folder is a directory"),
        (b"a", "text text", "text is an input"),
        (b"a", "--order=0 text lm", "--order must be at least 1"),
        (b"a", "--unknown-word=<s> text lm", "reserved"),
        (b"A B a", "--vocabulary=words text lm", "differ in letter case"),
        (b"x y", "--vocabulary=words text lm", "none of the words"),
        (b"", "--vocabulary=text words lm", "text has no words. A vocabulary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named_and_nothing_is_written(run, text, arguments, message):
    Path("folder").mkdir()
    Path("words").write_text("a\nb\n")
    Path("text").write_bytes(text)
    assert message in run("make-lm", *arguments.split(), status=1).err
    assert Path("text").read_bytes() == text
    assert not Path("lm").exists()


def test_a_faulty_line_of_an_arpa_file_is_found_in_any_block(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_SIZE", 100)
    lines = encode_arpa(estimate(TEXTS["ten sentences"], None, "<unk>", 2)).split(b"\n")
    for at in (2, 8, len(lines) - 5):
        with pytest.raises(DiscrimError, match=f"line {at + 1}: expected .* found 'x a b'"):
            read_arpa(Reader(BytesIO(b"\r\n".join((*lines[:at], b"x a b", *lines[at:])))))


def test_damaged_text_is_read_or_refused():
    sound, path, outcomes = lines_of(TEXTS["ten sentences"]).encode(), Path("text"), Counter()
    for seed in range(300):
        rng = random.Random(seed)
        path.write_bytes(
            damaged(rng.choice((sound, gzip.compress(sound, mtime=0), sound.decode().encode("utf-16"))), rng)
        )
        try:
            outcomes[bool(read_vocabulary(path) and len(read_text(path, has_ids=seed % 2 == 0).tokens))] += 1
        except DiscrimError:
            outcomes[False] += 1
    assert min(outcomes[True], outcomes[False]) > 30
