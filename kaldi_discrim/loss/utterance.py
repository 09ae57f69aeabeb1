"""A criterion on one utterance at a time, for the Python interface and the pipe commands."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_discrim.arguments import checked, ids, numbers
from kaldi_discrim.arrays import Floats32, Ints
from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.errors import ArgumentError, BadUtterance
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.lattice.views import with_total_costs
from kaldi_discrim.loss.compiled import Evaluator
from kaldi_discrim.model.reprs import brief_repr
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.options import lists_options


@brief_repr
@dataclass(frozen=True, eq=False)
class ObjectiveValue:
    """A criterion's value on one utterance: the result of calling an `Objective`.

    Attributes
    ----------
    objective : float
        The value, which is to be maximised.
    size : float
        The number of frames, phones or words that it is usually divided by when reported.
    posterior : Posterior
        Signed weights on transition-ids, for `Scorer.accumulate` or gmm-acc-stats2.
    gradient : ndarray of float32, shape (n_frames, num_pdfs), or None
        The derivative of `objective` by the log-likelihoods, if those were given.
    """

    objective: float  # to be maximised
    size: float  # the frames, phones or words that it is usually reported per
    posterior: Posterior  # signed weights on transition-ids, as gmm-acc-stats2 takes them
    gradient: Floats32 | None  # of the objective by the log-likelihoods, if those were given


@lists_options(ObjectiveOptions)
class Objective:
    """A criterion with its options, to be called on one utterance at a time.

    It needs no Gaussians, so it can also train a neural model. The default `acwt` is 0.1, whereas a `Decoder` has
    0.083333 and the default recipe of `train` has 0.05.

    Parameters
    ----------
    transitions : TransitionModel
        That of the model which made the lattices.
    lang : str or Path, optional
        A lang directory. Without it no phone is silence, `AH_B` and `AH_E` are different phones, and exact-mpe
        knows only the pronunciations in the alignment. mwe and exact-mwe need it.
    **options
        Those below.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If an option's value is not allowed, or `lang` is needed and missing, or does not fit `transitions`.
    TypeError
        If there is no such option.

    Examples
    --------
    >>> smbr = kd.Objective(model.transitions, "data/lang", criterion="smbr")
    >>> gradient = smbr(lattice, alignment, log_likelihoods).gradient
    """

    @checked
    def __init__(self, transitions: TransitionModel, lang: str | Path | None = None, **options: Any) -> None:
        self._evaluator = Evaluator(transitions, lang, ObjectiveOptions(**options))

    @checked
    def __call__(
        self,
        lattice: Lattice,
        alignment: Ints,
        log_likelihoods: np.ndarray | None = None,
        words: list[int] | None = None,
    ) -> ObjectiveValue:
        """Evaluates the criterion on one utterance.

        Parameters
        ----------
        lattice : Lattice
            The denominator lattice.
        alignment : ndarray of int, shape (n_frames,)
            The transition-ids of the reference.
        log_likelihoods : ndarray, shape (n_frames, num_pdfs), optional
            Unscaled. Without them the lattice's own acoustic costs are used. The alignment has none, so the
            objective of MMI then lacks its numerator.
        words : list of int, optional
            The transcript as word ids. mwe, exact-mwe, cml and mce need it. With `lang`, it lets exact-mpe accept
            any pronunciation.

        Returns
        -------
        ObjectiveValue
            The objective and its derivatives.

        Raises
        ------
        BadUtterance
            If the arguments do not fit each other or the transition model, or a log-likelihood is not finite.
        ArgumentError
            If `log_likelihoods` lacks a column for each pdf, or the criterion needs `words` and there are none.
        """
        evaluator, options = self._evaluator, self._evaluator.options
        alignment = ids("alignment", alignment, "(n_frames,)")
        words = None if words is None else ids("words", words, "(n_words,)").tolist()
        if log_likelihoods is None:
            compiled = evaluator.compile(with_total_costs(lattice, options.acwt, options.lm_scale), alignment, words)
            found = evaluator.evaluate(compiled, np.zeros(len(compiled.cells), np.float32), lm_scale=1.0)
            return ObjectiveValue(found.objective, found.size, found.posterior(), None)

        matrix = self._checked_log_likelihoods(log_likelihoods)
        compiled = evaluator.compile(lattice, alignment, words)
        if matrix.shape != (shape := (len(alignment), evaluator.transitions.num_pdfs)):
            raise BadUtterance(f"expected log-likelihoods of shape {shape}, frames by pdfs, not {matrix.shape}")
        where = compiled.cells.frame, compiled.cells.pdf
        found = evaluator.evaluate(compiled, matrix[where].astype(np.float32))
        gradient = np.zeros(shape, np.float32)
        gradient[where] = found.gradient
        return ObjectiveValue(found.objective, found.size, found.posterior(), gradient)

    def _checked_log_likelihoods(self, given: np.ndarray) -> np.ndarray:
        """Checks the number of columns, which is the caller's fault if wrong. Bad rows may be one utterance's."""
        num_pdfs = self._evaluator.transitions.num_pdfs
        matrix = numbers("log_likelihoods", given, f"(n_frames, {num_pdfs})", 2)
        if matrix.size and matrix.shape[1] != num_pdfs:
            raise ArgumentError(
                f"log_likelihoods must have shape (n_frames, {num_pdfs}), frames by pdfs, not {matrix.shape}"
            )
        return matrix
