"""Back-off models as dictionaries, from each n-gram to its log-probability and back-off weight."""

import itertools
import random
from io import BytesIO

from kaldi_discrim.formats.arpa import encode_arpa, read_arpa
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.lm.kneser_ney import estimate


def sentences(seed, words, count=60):
    rng = random.Random(seed)
    return [rng.choices(words, range(len(words), 0, -1), k=rng.randint(1, 6)) for _ in range(count)]


def estimated(seed, words, order, unknown="<unk>"):
    return entries(estimate(sentences(seed, words), None, unknown, order))


def entries(ngrams):
    rows = (line.split("\t") for line in encode_arpa(ngrams).decode().split("\n") if "\t" in line)
    return {tuple(ngram.split(" ")): (float(prob), sum(map(float, rest))) for prob, ngram, *rest in rows}


def arpa(model):
    orders = range(1, max(map(len, model)) + 1)
    sections = [[f"{p} {' '.join(g)} {b}\n" for g, (p, b) in model.items() if len(g) == n] for n in orders]
    counts = "".join(f"ngram {n}={len(lines)}\n" for n, lines in enumerate(sections, 1))
    body = "".join(f"\\{n}-grams:\n{''.join(lines)}" for n, lines in enumerate(sections, 1))
    return f"\\data\\\n{counts}{body}\\end\\\n".encode()


def parsed(data):
    return read_arpa(Reader(BytesIO(data)))


def prob(model, ngram):
    if ngram in model:
        return 10 ** model[ngram][0]
    return 10 ** model.get(ngram[:-1], (0, 0))[1] * prob(model, ngram[1:]) if len(ngram) > 1 else 0


def predicted(model):
    return [ngram[0] for ngram in model if len(ngram) == 1 and ngram != ("<s>",)]


def histories(model):
    """Every history that a sentence can have, listed or not."""
    words = [word for word in predicted(model) if word != "</s>"]
    for length in range(max(map(len, model))):
        yield from itertools.product(["<s>", *words], *[words] * (length - 1)) if length else [()]


def worst_sum(model):
    """How far from 1 the probabilities of any history sum."""
    words = predicted(model)
    return max(abs(sum(prob(model, (*history, word)) for word in words) - 1) for history in histories(model))


def roughened(model, seed):
    """Rounds the numbers coarsely, and drops some longer n-grams, which may be the histories or suffixes of others."""
    rng = random.Random(seed)
    return {g: (round(p, 1), round(b, 1)) for g, (p, b) in model.items() if len(g) == 1 or rng.random() < 0.7}
