"""A model over one utterance's features at a time: scoring, rescoring and accumulation."""

from functools import partial

import numpy as np

from kaldi_discrim._kernels.sparse import sum_by_index
from kaldi_discrim.arguments import checked
from kaldi_discrim.arrays import Floats32, row_of
from kaldi_discrim.checks.frames import FrameCheck
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.lattice.views import rescored
from kaldi_discrim.loss.arguments import checked_posterior, checked_statistics
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.scorer import GmmScorer, checked_features
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.runtime.console import LoggingConsole


class Scorer:
    """Scores features with a model and accumulates its statistics, one utterance at a time.

    It logs a warning if the model cannot have been trained on such features, as when CMVN is missing.

    Parameters
    ----------
    model : Model
        Make a new `Scorer` whenever the model changes.
    """

    @checked
    def __init__(self, model: Model) -> None:
        self._model, self._scorer = model, GmmScorer(model.gmms)
        self._check_frames = FrameCheck(model.gmms, self._scorer, LoggingConsole())

    def _checked(self, features: np.ndarray) -> Floats32:
        frames = checked_features(features, self._model.gmms)
        self._check_frames(frames)
        return frames

    def log_likelihoods(self, features: np.ndarray) -> Floats32:
        """Scores every pdf on every frame, as gmm-compute-likes does.

        Parameters
        ----------
        features : ndarray, shape (n_frames, dim)
            As the model sees them; see `model_features`.

        Returns
        -------
        ndarray of float32, shape (n_frames, num_pdfs)
            Unscaled log-likelihoods.

        Raises
        ------
        ArgumentError
            If the features have the wrong shape.
        BadUtterance
            If the features are empty or not finite.
        """
        frames = self._checked(features)
        shape = len(frames), self._model.gmms.num_pdfs
        return np.ascontiguousarray(self._scorer.log_likelihoods(frames, Cells.dense(*shape)).reshape(shape[::-1]).T)

    @checked
    def rescore(self, lattice: Lattice, features: np.ndarray) -> Lattice:
        """Replaces a lattice's acoustic costs, as gmm-rescore-lattice does.

        Parameters
        ----------
        lattice : Lattice
            Made with the same tree as the model. It is not changed.
        features : ndarray, shape (n_frames, dim)
            As the model sees them; see `model_features`.

        Returns
        -------
        Lattice
            With this model's acoustic costs, and without the arcs that are on no complete path.

        Raises
        ------
        BadUtterance
            If the lattice, the features and the model do not fit each other.
        """
        frames = self._checked(features)
        return rescored(lattice, self._model.transitions, len(frames), partial(self._scorer.log_likelihoods, frames))

    def zeros(self) -> tuple[Statistics, Statistics]:
        """Makes empty statistics for `accumulate`.

        Returns
        -------
        (Statistics, Statistics)
            Numerator and denominator.
        """
        return Statistics.zeros(self._model), Statistics.zeros(self._model)

    def accumulate(self, features: np.ndarray, posterior: Posterior, into: tuple[Statistics, Statistics]) -> None:
        """Adds one utterance to the statistics, as gmm-acc-stats2 does.

        Parameters
        ----------
        features : ndarray, shape (n_frames, dim)
            As the model sees them; see `model_features`.
        posterior : Posterior
            Signed weights, such as an `Objective` gives.
        into : (Statistics, Statistics)
            Changed in place. Positive weights go to the first, the numerator, and negative ones to the second.

        Raises
        ------
        BadUtterance
            If the posterior, the features and the model do not fit each other.
        """
        posterior, into = checked_posterior("posterior", posterior), checked_statistics("into", into, self._model)
        frames = self._checked(features)
        transitions = self._model.transitions
        ids = posterior.transition_ids
        if len(posterior) != len(frames):
            raise BadUtterance(f"its posteriors have {len(posterior)} frames, but its features have {len(frames)}")
        if (
            ids.min(initial=1) < 1
            or ids.max(initial=1) > transitions.num_ids
            or not np.isfinite(posterior.weights).all()
        ):
            raise BadUtterance(
                "its posteriors have a transition-id that the model lacks, or a weight that is not finite"
            )
        cells, order = Cells.of(transitions.pdf[ids], row_of(posterior.offsets))
        num_den = np.maximum(posterior.weights[order], 0), np.maximum(-posterior.weights[order], 0)
        self._scorer.evaluate(frames, cells).accumulate(num_den, into, range(len(cells.pdfs)))
        for statistics, weights in zip(into, num_den, strict=True):
            statistics.transitions[:] += sum_by_index(ids[order], weights.astype(np.float64), transitions.num_ids + 1)
