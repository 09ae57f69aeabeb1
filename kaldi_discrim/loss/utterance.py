"""A criterion on one utterance at a time, for the Python interface and the pipe commands."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_discrim.arguments import checked, ids, numbers
from kaldi_discrim.arrays import Floats32, Ints
from kaldi_discrim.criteria import parse_criterion
from kaldi_discrim.criteria.interface import Needs
from kaldi_discrim.criteria.objective import Objective, ObjectiveOptions
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import ArgumentError, BadUtterance
from kaldi_discrim.lattice import edit
from kaldi_discrim.lattice.batch import Lattices
from kaldi_discrim.lattice.fixed_paths import FixedPaths
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.phone_alignment import align_phones
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.lattice.views import with_total_costs
from kaldi_discrim.lattice.word_alignment import align_words
from kaldi_discrim.model.phones import PhoneSet
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.options import lists_options


@dataclass(frozen=True, eq=False)
class Result:
    """A criterion's value on one utterance: the result of calling a `Loss`.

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
class Loss:
    """A criterion with its options, to be called on one utterance at a time.

    It needs no Gaussians, so it can also train a neural model.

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
    >>> loss = kd.Loss(model.transitions, "data/lang", criterion="smbr")
    >>> gradient = loss(lattice, alignment, log_likelihoods).gradient
    """

    @checked
    def __init__(self, transitions: TransitionModel, lang: str | Path | None = None, **options: Any) -> None:
        self._transitions, self._options = transitions, ObjectiveOptions(**options)
        self._criterion = parse_criterion(self._options.criterion)
        self._lang = None if lang is None else Lang(Path(lang))
        if self._lang:
            self._lang.check_model(transitions, Path("the model"))
        elif Needs.WORD_SPANS in self._criterion.needs:
            raise ArgumentError(f"{self._options.criterion} needs a lang directory, to find where words begin and end")
        self._phones = self._lang.phones if self._lang else PhoneSet.distinct(int(transitions.phone.max()))

    @checked
    def __call__(
        self,
        lattice: Lattice,
        alignment: Ints,
        log_likelihoods: np.ndarray | None = None,
        words: list[int] | None = None,
    ) -> Result:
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
        Result
            The objective and its derivatives.

        Raises
        ------
        BadUtterance
            If the arguments do not fit each other or the transition model, or a log-likelihood is not finite.
        ArgumentError
            If `log_likelihoods` lacks a column for each pdf, or the criterion needs `words` and there are none.
        """
        options, transitions = self._options, self._transitions
        alignment = ids("alignment", alignment, "(n_frames,)")
        words = None if words is None else ids("words", words, "(n_words,)").tolist()
        if log_likelihoods is None:
            lattice, options = with_total_costs(lattice, options.acwt, options.lm_scale), replace(options, lm_scale=1.0)
        else:
            log_likelihoods = self._checked_log_likelihoods(log_likelihoods)
        lattices = self._compile(lattice, alignment, words)
        state_paths = FixedPaths.compile(lattices.segments, lattices.num_frames, transitions)
        where, shape = (state_paths.cells.frame, state_paths.cells.pdf), (lattices.num_frames, transitions.num_pdfs)
        if log_likelihoods is None:
            scores = np.zeros(len(state_paths.cells), np.float32)
        elif np.shape(log_likelihoods) != shape:
            raise BadUtterance(
                f"expected log-likelihoods of shape {shape}, frames by pdfs, not {np.shape(log_likelihoods)}"
            )
        elif not np.isfinite(scores := np.asarray(log_likelihoods)[where].astype(np.float32)).all():
            raise BadUtterance("its log-likelihoods are not finite")

        objective = Objective(lattices, state_paths, scores, transitions, self._phones, options)
        derivatives = self._criterion.evaluate(objective.scored, options)
        posteriors, (value,) = objective.frame_posteriors(derivatives)
        gradient = None
        if log_likelihoods is not None:
            gradient = np.zeros(shape, np.float32)
            gradient[where] = options.acwt * (posteriors.cells[0] - posteriors.cells[1])
        return Result(float(value), float(derivatives.size[0]), objective.posterior(derivatives), gradient)

    def _checked_log_likelihoods(self, given: np.ndarray) -> np.ndarray:
        """The wrong number of rows may be one utterance's fault. The wrong number of columns is the caller's."""
        num_pdfs = self._transitions.num_pdfs
        matrix = numbers("log_likelihoods", given, f"(n_frames, {num_pdfs})", 2)
        if matrix.size and matrix.shape[1] != num_pdfs:
            raise ArgumentError(
                f"log_likelihoods must have shape (n_frames, {num_pdfs}), frames by pdfs, not {matrix.shape}"
            )
        return matrix

    def _compile(self, lattice: Lattice, alignment: Ints, words: list[int] | None) -> Lattices:
        needs, lang, transitions = self._criterion.needs, self._lang, self._transitions
        if words is None and needs & (Needs.WORD_SPANS | Needs.CORRECT_PATHS):
            raise ArgumentError(f"{self._options.criterion} needs each utterance's words")
        if words is not None and Needs.CORRECT_PATHS in needs:
            lattice = edit.mark_correct_paths(lattice, Lattice.chain(alignment, words))
        aligned = align_phones(transitions, {"lattice": lattice, "alignment": Lattice.chain(alignment)})
        transcripts = None
        if lang and words is not None and Needs.TRANSCRIPTS in needs:
            transcripts = lang.lexicon.transcripts(
                [lang.word_times(words, alignment, transitions)], aligned.frame_offsets
            )
        if lang and Needs.WORD_SPANS in needs:
            aligned.graphs[0] = align_words(
                aligned.graphs[0], aligned.segments, lang.word_boundaries, ["the utterance"]
            )
        right = aligned.segments.matching_frames(alignment, transitions.phone)
        return Lattices(
            aligned.frame_offsets, alignment, aligned.segments, aligned.graphs[0], aligned.graphs[1], right, transcripts
        )
