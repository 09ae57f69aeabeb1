"""A lattice criterion as a PyTorch loss.

A lattice touches only a few of the pdfs at each frame. Those *cells* are gathered where the tensor lies, so only they
travel to the CPU, and only their derivatives travel back.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import torch
from torch import Tensor

from kaldi_discrim.arguments import checked, described, ids, require
from kaldi_discrim.arrays import Ints
from kaldi_discrim.checks.unknown_words import TranscriptReader
from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.errors import ArgumentError, BadUtterance
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.loss.compiled import CompiledLattice, Evaluator
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.options import lists_options
from kaldi_discrim.runtime.console import LoggingConsole
from kaldi_discrim.runtime.options import MAX_UNKNOWN, UnknownWordOptions

Reduction = Literal["none", "sum", "mean"]
Ids = Tensor | np.ndarray | Sequence[int]


@lists_options(ObjectiveOptions)
class LatticeLoss(torch.nn.Module):
    """Minus a lattice criterion, to be minimised.

    The default `acwt` is 0.1, whereas a `Decoder` has 0.083333 and the default recipe of `train` has 0.05.

    Parameters
    ----------
    transitions : TransitionModel
        That of the model which made the lattices.
    lang : str or Path, optional
        A lang directory. Without it no phone is silence, `AH_B` and `AH_E` are different phones, and exact-mpe
        knows only the pronunciations in the alignment. mwe and exact-mwe need it.
    reduction : {'mean', 'sum', 'none'}, default='mean'
        As in `torch.nn.CTCLoss`, 'mean' divides each loss by the length of its reference, and then averages over
        the batch. That length is in frames, phones or words: whichever the criterion counts.
    subsampling_factor : int, default=1
        The network gives one frame for this many of the lattices': their frame t is scored by its frame
        `t // subsampling_factor`.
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
        If an option's value is not allowed, or `lang` is needed and missing, or does not fit `transitions`.
    TypeError
        If there is no such option.

    Examples
    --------
    >>> loss = LatticeLoss(transitions, "data/lang", criterion="smbr")
    >>> loss(network(batch.features), batch.lengths, batch.lattices, batch.alignments).backward()
    """

    @checked
    def __init__(
        self,
        transitions: TransitionModel,
        lang: str | Path | None = None,
        reduction: Reduction = "mean",
        *,
        subsampling_factor: int = 1,
        max_unknown: float = MAX_UNKNOWN,
        **options: Any,
    ) -> None:
        super().__init__()
        if not isinstance(subsampling_factor, int | np.integer) or subsampling_factor < 1:
            raise ArgumentError(
                f"subsampling_factor must be a whole number from 1, not {described(subsampling_factor)}"
            )
        self.reduction, self.subsampling_factor = _checked_reduction(reduction), int(subsampling_factor)
        self.evaluator = Evaluator(transitions, lang, ObjectiveOptions(**options))
        self.max_unknown = UnknownWordOptions(max_unknown=max_unknown).max_unknown
        limit = self.max_unknown if self.evaluator.reads_words else 1
        self._word_ids = TranscriptReader(self.evaluator.lang, LoggingConsole(), limit) if self.evaluator.lang else None

    def extra_repr(self) -> str:
        criterion, factor = self.evaluator.options.criterion, self.subsampling_factor
        return f"criterion={criterion!r}, reduction={self.reduction!r}, subsampling_factor={factor}"

    def compile_lattice(
        self, lattice: Lattice, alignment: Ids, transcript: str | Ids | None = None, *, name: str = ""
    ) -> CompiledLattice:
        """Does ahead of time the work that does not depend on the network, for a Dataset of your own.

        Parameters
        ----------
        lattice, alignment, transcript
            One utterance's, as for `forward`.
        name : str, optional
            What errors should call the utterance.

        Returns
        -------
        CompiledLattice
            To be passed in place of the lattice. It can be pickled.

        Raises
        ------
        BadUtterance
            If the arguments do not fit each other or the transition model.
        """
        require("lattice", lattice, Lattice)
        with _naming(name):
            return self.evaluator.compile(lattice, _unpadded("alignment", alignment), self._words(transcript), name)

    def forward(
        self,
        log_likelihoods: Tensor,
        lengths: Ids,
        lattices: Sequence[Lattice | CompiledLattice],
        alignments: Tensor | np.ndarray | Sequence[Ids],
        transcripts: Tensor | np.ndarray | Sequence[str | Ids] | None = None,
    ) -> Tensor:
        """Computes the loss of a batch.

        Parameters
        ----------
        log_likelihoods : Tensor, shape (batch, n_frames, num_pdfs)
            Unscaled, of any float type and on any device. The padding is not read.
        lengths : Tensor or sequence of int, shape (batch,)
            The frames of each utterance in `log_likelihoods`: those of its alignment over `subsampling_factor`,
            rounded either way. If that was down, the last of them also scores the frames that are left over.
        lattices : sequence of Lattice or CompiledLattice
            The denominator lattices. A `Lattice` is compiled at every call.
        alignments : Tensor padded with 0, or sequence of arrays
            The transition-ids of the references, at the frame rate of the lattices.
        transcripts : Tensor padded with 0, or sequence of str or of lists, optional
            Word ids or, with `lang`, text. mwe, exact-mwe, cml and mce need them, and they let exact-mpe accept
            any pronunciation. A `CompiledLattice` has its own.

        Returns
        -------
        Tensor, shape () or, with no reduction, (batch,)
            On the device of `log_likelihoods`. It is float64 if they are, and otherwise float32.

        Raises
        ------
        BadUtterance
            If an utterance's arguments do not fit each other, or a log-likelihood in its lattice is not finite.
        ArgumentError
            If an argument has the wrong type or shape, or a lattice was compiled for another loss.
        """
        reduction = _checked_reduction(self.reduction)
        self._check_log_likelihoods(log_likelihoods)
        count, longest, _ = log_likelihoods.shape
        frames = _one_each("lengths", ids("lengths", _on_host(lengths), "(batch,)").tolist(), count)
        if not all(0 <= length <= longest for length in frames):
            raise ArgumentError(f"lengths must be from 0 to {longest}, the frames in log_likelihoods, not {frames}")
        given = zip(
            frames,
            _one_each("lattices", lattices, count),
            _one_each("alignments", alignments, count),
            [None] * count if transcripts is None else _one_each("transcripts", transcripts, count),
            strict=True,
        )

        names, compiled, places = [], [], []
        for index, (length, lattice, alignment, transcript) in enumerate(given):
            names.append(getattr(lattice, "name", "") or f"utterance {index} of the batch")
            with _naming(names[-1]):
                compiled.append(self._compiled(lattice, alignment, transcript))
                places.append(self._places(compiled[-1], index, length))
        where = torch.from_numpy(np.concatenate(places, axis=1)).to(log_likelihoods.device)
        # A half-precision loss would overflow, and its derivatives would vanish before a GradScaler could scale them.
        cells = log_likelihoods[tuple(where)].to(torch.promote_types(log_likelihoods.dtype, torch.float32))

        found, by_utterance = [], cells.detach().cpu().split([len(each.cells) for each in compiled])
        for name, lattice, scores in zip(names, compiled, by_utterance, strict=True):
            with _naming(name):
                found.append(self.evaluator.evaluate(lattice, scores.numpy()))
        objectives = cells.new_tensor([each.objective for each in found])
        gradient = torch.from_numpy(np.concatenate([each.gradient for each in found])).to(cells)
        losses = -_WithGradient.apply(cells, objectives, gradient, where[0])  # type: ignore[no-untyped-call]

        if reduction == "mean":
            return (losses / cells.new_tensor([each.size or 1 for each in found])).mean()
        return losses.sum() if reduction == "sum" else losses

    def _check_log_likelihoods(self, given: Tensor) -> None:
        if not isinstance(given, Tensor) or not given.is_floating_point():
            found = f"one of {given.dtype}" if isinstance(given, Tensor) else described(given)
            raise ArgumentError(f"log_likelihoods must be a tensor of floats, not {found}")
        num_pdfs = self.evaluator.transitions.num_pdfs
        if given.ndim != 3 or given.shape[2] != num_pdfs or not len(given):
            raise ArgumentError(
                f"log_likelihoods must have shape (batch, n_frames, {num_pdfs}), not {tuple(given.shape)}"
            )

    def _words(self, transcript: str | Ids | None) -> list[int] | None:
        if not isinstance(transcript, str):
            return None if transcript is None else _unpadded("transcript", transcript).tolist()
        if self._word_ids is None:
            raise ArgumentError("without a lang directory, a transcript must be word ids and not text")
        return self._word_ids(transcript)

    def _compiled(
        self, lattice: Lattice | CompiledLattice, alignment: Ids, transcript: str | Ids | None
    ) -> CompiledLattice:
        if not isinstance(lattice, CompiledLattice):
            return self.compile_lattice(lattice, alignment, transcript)
        self.evaluator.check(lattice)
        if not np.array_equal(_unpadded("alignment", alignment), lattice.lattices.alignment):
            raise BadUtterance("its lattice was compiled with another alignment")
        if transcript is not None and self.evaluator.reads_words and self._words(transcript) != lattice.words:
            raise BadUtterance("its lattice was compiled with another transcript, or with none")
        return lattice

    def _places(self, compiled: CompiledLattice, index: int, length: int) -> np.ndarray:
        """Returns each cell's index in the batch's log-likelihoods, as three rows: utterance, frame and pdf."""
        cells, frames, factor = compiled.cells, compiled.lattices.num_frames, self.subsampling_factor
        if length == 0 or abs(length * factor - frames) >= factor:
            allowed = " or ".join(map(str, sorted({max(frames // factor, 1), -(-frames // factor)})))
            raise BadUtterance(
                f"its length is {length}, but its lattice has {frames} frames, "
                f"which make {allowed} with a subsampling_factor of {factor}"
            )
        return np.stack(
            (np.full(len(cells), index, np.int64), np.minimum(cells.frame // factor, length - 1), cells.pdf)
        )


class _WithGradient(torch.autograd.Function):
    """Connects the objectives to autograd, given their precomputed `gradient` by the `cells`."""

    @staticmethod
    def forward(ctx: Any, cells: Tensor, objectives: Tensor, gradient: Tensor, utterance_of_cell: Tensor) -> Tensor:
        ctx.save_for_backward(gradient, utterance_of_cell)
        return objectives

    @staticmethod
    def backward(ctx: Any, by_objective: Tensor) -> tuple[Tensor, None, None, None]:
        if torch.is_grad_enabled():  # `once_differentiable` would let most such uses take the Hessian for zero
            raise NotImplementedError("LatticeLoss has no second derivative, so create_graph must be false")
        gradient, utterance_of_cell = ctx.saved_tensors
        return gradient * by_objective[utterance_of_cell], None, None, None


def _checked_reduction(reduction: Reduction) -> Reduction:
    if reduction not in get_args(Reduction):
        raise ArgumentError(f"reduction must be 'none', 'sum' or 'mean', not {described(reduction)}")
    return reduction


def _on_host(values: Any) -> Any:
    return values.detach().cpu().numpy() if isinstance(values, Tensor) else values


def _one_each(name: str, values: Any, count: int) -> list[Any]:
    values = _on_host(values)
    if isinstance(values, str) or not (isinstance(values, Sequence) or np.ndim(values)):
        raise ArgumentError(f"{name} must have an item for each utterance, and not be {described(values)}")
    if len(values) != count:
        raise ArgumentError(f"log_likelihoods has {count} utterances on its first axis, but {name} has {len(values)}")
    return list(values)


def _unpadded(name: str, values: Ids) -> Ints:
    """Strips the trailing zeros, which must be padding, since no transition-id or word id is 0."""
    padded = ids(name, _on_host(values), "(length,)")
    return padded[: np.flatnonzero(padded).max(initial=-1) + 1]


@contextmanager
def _naming(utterance: str) -> Iterator[None]:
    try:
        yield
    except BadUtterance as reason:
        if not utterance:
            raise
        raise BadUtterance(f"{utterance}: {reason}") from None
