"""Interpolates back-off models into one, and finds the weights that suit a text."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, ints
from kaldi_discrim.lm.distributions import Distributions, Order, suffixes_of
from kaldi_discrim.lm.ngrams import MARKS, Keys, Ngrams, find_keys, keys_of

_MOST_ITERATIONS, _CONVERGED = 1000, 1e-6


def mix(models: Sequence[Distributions], weights: Sequence[float]) -> Ngrams:
    """Gives each n-gram of any model the weighted sum of all the models' probabilities. The weights sum to one.

    A model gives no probability to a word that it lacks, and backs off from a history that has one. An n-gram that
    no model lists backs off, so its probability is near that sum, and not equal to it.
    """
    words = [*MARKS, *sorted({*chain.from_iterable(model.words for model in models)} - {*MARKS})]
    levels, places = _union(models, words)
    orders = [Order(keys, at, np.zeros(len(keys))) for keys, at in zip(levels, suffixes_of(levels), strict=True)]
    for model, own, weight in zip(models, places, weights, strict=True):
        for order, prob in zip(orders, _probabilities(model, own, orders), strict=True):
            order.prob[:] += weight * prob
    return Distributions(words, orders).ngrams()


def best_weights(probs: Floats) -> list[float]:
    """Maximises a text's likelihood by EM, given each model's probability of each word, as (words, models)."""
    weights = np.full(probs.shape[1], 1 / probs.shape[1])
    for _ in range(_MOST_ITERATIONS):
        before, weights = weights, weights * (1 / (probs @ weights) @ probs) / len(probs)
        if np.abs(weights - before).max() < _CONVERGED:
            break
    return [float(weight) for weight in weights]


def _union(models: Sequence[Distributions], words: Sequence[str]) -> tuple[list[Keys], list[list[Ints]]]:
    """Returns each order's keys of all the models' n-grams, and where each model's own are among them."""
    ids = {word: number for number, word in enumerate(words)}
    levels = [np.arange(len(words), dtype=np.int64)]
    places = [[ints([ids[word] for word in model.words])] for model in models]
    for n in range(1, max(len(model.orders) for model in models)):
        having = [(model.orders[n], own) for model, own in zip(models, places, strict=True) if n < len(model.orders)]
        keys = [keys_of(own[-1][order.history], own[0][ints(order.keys)]) for order, own in having]
        every = np.sort(np.concatenate(keys))
        levels.append(every[np.diff(every, prepend=-1) != 0])
        for (_, own), each in zip(having, keys, strict=True):
            own.append(find_keys(levels[-1], each))
    return levels, places


def _probabilities(model: Distributions, places: Sequence[Ints], orders: Sequence[Order]) -> Iterator[Floats]:
    """Yields one model's probability of every n-gram in each order of the mix."""
    prob, back_off, back_offs = np.zeros(1), np.ones(1), model.back_offs()
    for n, order in enumerate(orders):
        prob, back_off = back_off[order.history] * prob[order.suffix], np.ones(len(order.keys))
        if n < len(places):
            prob[places[n]], back_off[places[n]] = model.orders[n].prob, next(back_offs)
        yield prob
