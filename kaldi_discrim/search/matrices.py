"""Decoding and alignment from a matrix of log-likelihoods, which may come from a model of any kind."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_discrim.arguments import checked, ids, numbers
from kaldi_discrim.arrays import Ints
from kaldi_discrim.checks.unknown_words import TranscriptReader
from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import ArgumentError, BadUtterance
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.views import best_path
from kaldi_discrim.model.reprs import brief_repr
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.options import lists_options
from kaldi_discrim.runtime.console import LoggingConsole
from kaldi_discrim.runtime.options import MAX_UNKNOWN
from kaldi_discrim.search.aligner import AlignerOptions, ForcedAligner
from kaldi_discrim.search.decoder import BeamOptions, LatticeDecoder
from kaldi_discrim.search.graph_model import WholeModel
from kaldi_discrim.search.scores import MatrixScores


@brief_repr
@dataclass(frozen=True, eq=False)
class Hypothesis:
    """What a `Decoder` made of one utterance.

    Attributes
    ----------
    words : list of int
        The word ids of the best path.
    alignment : ndarray of int32, shape (n_frames,)
        Its transition-ids.
    lattice : Lattice
        The best path of each word sequence within the lattice beam. Its acoustic costs are not scaled.
    reached_final : bool
        False if no path got to a final state of the graph. The paths then end wherever they were.
    """

    words: list[int]
    alignment: Ints
    lattice: Lattice
    reached_final: bool


@lists_options(BeamOptions)
class Decoder:
    """Decodes matrices of log-likelihoods, as Kaldi's latgen-faster-mapped does.

    Threads may share it, and the search runs without the GIL. The default `acwt` is 0.083333, as in `decode` and
    steps/decode.sh. `Aligner`, `Objective`, `best_path` and the other functions on lattices have 0.1, so give them all
    the same value if their results are to agree.

    Parameters
    ----------
    graph : str or Path
        A graph directory from `make-graph` or utils/mkgraph.sh, or an HCLG.fst.
    transitions : TransitionModel
        The one that the graph was made with.
    whole_lm : bool, default=True
        If `make-graph` had to prune the language model, rescore with the whole one that it kept beside the graph.
    **options
        Those below.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If the graph cannot be read, or was made for another tree.

    Examples
    --------
    >>> decoder = kd.Decoder("exp/tri1/graph", model.transitions, acwt=0.1)
    >>> words = decoder(log_likelihoods).words
    """

    @checked
    def __init__(
        self, graph: str | Path, transitions: TransitionModel, *, whole_lm: bool = True, **options: Any
    ) -> None:
        self._options, self._num_pdfs, path = BeamOptions(**options), transitions.num_pdfs, Path(graph)
        directory = GraphDirectory.at(path) if path.is_dir() else GraphDirectory(path)
        with directory.loaded_for(transitions, "the model") as fst:
            whole = WholeModel.beside(directory) if whole_lm else None
            self._decoder = LatticeDecoder(fst, transitions, self._options, whole.rescorer() if whole else None)

    def __call__(self, log_likelihoods: np.ndarray) -> Hypothesis:
        """Decodes one utterance.

        Parameters
        ----------
        log_likelihoods : array of shape (n_frames, n_pdfs)
            Not scaled. Minus infinity rules a pdf out.

        Returns
        -------
        Hypothesis

        Raises
        ------
        BadUtterance
            If the matrix is empty or has a NaN, or no path through the graph has that many frames.
        """
        result = self._decoder.decode(_checked_scores(log_likelihoods, self._num_pdfs))
        return Hypothesis(*best_path(result.lattice, acwt=self._options.acwt), result.lattice, result.reached_final)


@lists_options(AlignerOptions)
class Aligner:
    """Aligns matrices of log-likelihoods with transcripts, as compile-train-graphs and align-compiled-mapped do.

    Threads may share it. The default `acwt` is 0.1, as in `align`, whereas a `Decoder` has 0.083333.

    Parameters
    ----------
    lang : str or Path
        A lang directory.
    model_dir : str or Path
        A directory with a `tree` and a final.mdl. Only the transition model is read of that, so it may be of any kind.
    max_unknown : float, default=0.2
        Fail if words.txt lacks a larger share of the words in the transcripts so far. With 1 it only warns.
    **options
        Those below.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If a file cannot be read, or they do not belong together.

    Examples
    --------
    >>> aligner = kd.Aligner("data/lang", "exp/tri1")
    >>> alignment = aligner(log_likelihoods, "ONE TWO THREE")
    """

    @checked
    def __init__(
        self, lang: str | Path, model_dir: str | Path, *, max_unknown: float = MAX_UNKNOWN, **options: Any
    ) -> None:
        language, directory = Lang(Path(lang)), ModelDirectory(Path(model_dir))
        self._word_ids = TranscriptReader(language, LoggingConsole(), max_unknown)
        self._aligner = ForcedAligner(language, directory, AlignerOptions(**options))
        self._num_pdfs = directory.transitions.num_pdfs

    def __call__(self, log_likelihoods: np.ndarray, transcript: str | Sequence[int]) -> Ints:
        """Aligns one utterance.

        Parameters
        ----------
        log_likelihoods : array of shape (n_frames, n_pdfs)
            Not scaled. Minus infinity rules a pdf out.
        transcript : str or sequence of int
            Its words, as text or as ids. In text, a word that the lexicon lacks counts as the unknown word, with a
            warning. Sentence marks and `<eps>` are left out.

        Returns
        -------
        ndarray of int32, shape (n_frames,)
            A transition-id for each frame.

        Raises
        ------
        BadUtterance
            If the matrix is empty or has a NaN, or no path within the retry beam gets through the transcript.
        DiscrimError
            If too many words are unknown.
        """
        is_text = isinstance(transcript, str)
        words = self._word_ids(str(transcript)) if is_text else ids("transcript", transcript, "(n_words,)").tolist()
        return self._aligner.align(_checked_scores(log_likelihoods, self._num_pdfs), words).alignment


def _checked_scores(log_likelihoods: np.ndarray, num_pdfs: int) -> MatrixScores:
    matrix = numbers("log_likelihoods", log_likelihoods, f"(n_frames, {num_pdfs})", 2)
    if matrix.size and matrix.shape[1] != num_pdfs:
        raise ArgumentError(f"log_likelihoods must have shape (n_frames, {num_pdfs}), not {matrix.shape}")
    with np.errstate(over="ignore"):
        matrix = np.ascontiguousarray(matrix, np.float32)
    if not (matrix.size and matrix.max() < np.inf):
        raise BadUtterance("its log-likelihoods are empty, or have a NaN or plus infinity")
    return MatrixScores(matrix)
