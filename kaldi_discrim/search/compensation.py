"""Turns an utterance's features into scores for the search, with or without compensating the model for noise."""

from collections.abc import Callable
from typing import Protocol

from kaldi_discrim.arrays import Floats32, Ints
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.search.scores import GmmScores, Scores
from kaldi_discrim.structured.acoustics import Vts
from kaldi_discrim.structured.noise import NoiseEstimator

BestPath = Callable[[Scores], Ints]  # a search, which gives a transition-id for each frame


class Compensation(Protocol):
    def scores(self, features: Floats32, best_path: BestPath) -> Scores:
        """Returns the scores to search.

        It may call `best_path` any number of times, to estimate the noise. Threads may call it at the same time.
        """


class Uncompensated:
    def __init__(self, model: Model) -> None:
        self._scorer = GmmScorer(model.gmms)

    def scores(self, features: Floats32, best_path: BestPath) -> Scores:
        return GmmScores(self._scorer, features)


class VtsCompensation:
    """VTS compensation. Each pass decodes with the current noise estimate, and re-estimates it along the best path."""

    def __init__(self, model: Model, vts: Vts) -> None:
        self._estimator, self._passes = NoiseEstimator(model, vts.cepstra), vts.passes

    def scores(self, features: Floats32, best_path: BestPath) -> Scores:
        estimator = self._estimator
        noise = estimator.first_guess(features)
        for _ in range(self._passes):
            path = best_path(GmmScores(GmmScorer(estimator.in_noise(noise)), features))
            noise = estimator.improve(noise, estimator.observe(noise, features, path))
        return GmmScores(GmmScorer(estimator.in_noise(noise)), features)
