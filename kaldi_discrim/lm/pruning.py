"""Prunes a back-off model by relative entropy (Stolcke, 1998)."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from kaldi_discrim.arrays import Bools, Floats, in_blocks, ints
from kaldi_discrim.lm.distributions import LEAST, Distributions, Order
from kaldi_discrim.lm.ngrams import BEGIN_ID, END_ID, Ngrams, keys_of

_NGRAMS_AT_ONCE = 1 << 16


def prune(ngrams: Ngrams, max_ngrams: int) -> Ngrams:
    """Keeps every 1-gram, and up to `max_ngrams` in all, by how much the model would change without each.

    An n-gram that stays keeps its history and its suffix, as KenLM wants. The result sums to one for every history,
    whether or not `ngrams` does. A model that is small enough is returned as it is.
    """
    if ngrams.size <= max_ngrams:
        return ngrams
    model = Distributions.of(ngrams)
    worth = list(_relative_entropies(model))
    for order, own, below in zip(model.orders[:1:-1], worth[::-1], worth[-2::-1], strict=False):
        np.maximum.at(below, order.history, own)
        np.maximum.at(below, order.suffix, own)
    return _only(model, _best(worth, max_ngrams - len(model.words))).ngrams()


def _relative_entropies(model: Distributions) -> Iterator[Floats]:
    """Yields, from the 2-grams up, the relative entropy between the model and the same without each n-gram."""
    joint = model.orders[0].prob.copy()  # the probability of each history
    joint[BEGIN_ID] = joint[END_ID]
    for below, order in pairwise(model.orders):
        spare, spare_below = order.spare(below)
        history, entropy = order.history, np.empty(len(order.keys))
        for block in in_blocks(len(entropy), _NGRAMS_AT_ONCE):
            prob, lower = order.prob[block].clip(min=LEAST), below.prob[order.suffix[block]].clip(min=LEAST)
            here, there = spare[history[block]], spare_below[history[block]]
            back_off = (here + prob) / (there + lower)  # once the n-gram has gone
            entropy[block] = prob * np.log(prob / (back_off * lower)) + here * np.log(here / (back_off * there))
        joint = joint[history]
        entropy *= joint
        joint *= order.prob
        yield entropy


def _best(worth: list[Floats], count: int) -> list[Bools]:
    """Marks the `count` highest values. A tie goes to the lower order."""
    every = np.concatenate([np.empty(0), *worth])
    if (count := min(count, len(every))) <= 0:
        return []
    every.partition(len(every) - count)
    masks = [each > every[-count] for each in worth]
    left = count - sum(map(np.count_nonzero, masks))
    for mask, each in zip(masks, worth, strict=True):
        tied = np.flatnonzero(each == every[-count])[:left]
        mask[tied], left = True, left - len(tied)
    return [mask for mask in masks if mask.any()]


def _only(model: Distributions, masks: list[Bools]) -> Distributions:
    orders, index = [model.orders[0]], np.arange(len(model.words), dtype=np.int32)
    for order, mask in zip(model.orders[1:], masks, strict=False):
        keys = order.keys[mask]
        orders.append(Order(keys_of(index[keys >> 32], ints(keys)), index[order.suffix[mask]], order.prob[mask]))
        index = np.cumsum(mask, dtype=np.int32) - 1
    return Distributions(model.words, orders)
