"""Applies criteria to a batch: from the log-likelihoods of its cells to the weights of its cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_discrim._kernels.sparse import gather, gather_less, sum_by_index
from kaldi_discrim.arrays import Floats, Floats32, Ints
from kaldi_discrim.criteria import parse_criterion
from kaldi_discrim.criteria.frame_accuracy import frame_errors
from kaldi_discrim.criteria.interface import ArcDerivatives, CriterionOptions, ScoredLattices
from kaldi_discrim.lattice.batch import Lattices
from kaldi_discrim.lattice.fixed_paths import FixedPaths
from kaldi_discrim.lattice.forward_backward import ForwardBackward
from kaldi_discrim.lattice.graph import ArcGraph
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.lattice.realign import Realigned
from kaldi_discrim.lattice.units import FramePosteriors, ScoredUnits
from kaldi_discrim.model.phones import PhoneSet
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.options import option


@dataclass(frozen=True, kw_only=True)
class ObjectiveOptions(CriterionOptions):
    criterion: str = option("mpe", "the objective to maximise: a name, or a weighted sum such as mpe,mmi:0.1")
    acwt: float = option(0.1, "the scale on acoustic log-likelihoods", above=0)
    lm_scale: float = option(1.0, "the scale on graph costs (LM, pronunciation and transition costs)", at_least=0)
    phone_penalty: float = option(0.0, "a cost added to a path for each phone on it")
    boost: float = option(0.0, "as in boosted MMI: raise a path's score by this much for each frame with a wrong phone")
    cancel: bool = option(True, "mmi, h-criterion: cancel numerator against denominator posteriors on each frame")
    drop_frames: bool = option(
        False, "mmi, h-criterion: ignore frames on which the lattice lacks the alignment's state"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_criterion(self.criterion)


# The options that still apply when weights are computed only for arcs, and not for cells.
ARC_OPTIONS = [name for name in ObjectiveOptions.__dataclass_fields__ if name not in ("cancel", "drop_frames")]


def score_paths(
    lattices: Lattices,
    units: Sequence[Ints],
    scores: Floats,
    transitions: TransitionModel,
    phones: PhoneSet,
    options: ObjectiveOptions,
) -> ScoredLattices:
    """Scores the arcs of the hypotheses and the reference, with graph costs, phone penalty and boosting.

    `scores` are already scaled. `units` gives each arc's index in them: first for the hypotheses, then for the
    reference.
    """

    def paths(graph: ArcGraph, unit: Ints, boost: float) -> ForwardBackward:
        of_arcs = gather_less(unit, scores, options.lm_scale, graph.cost)
        if options.phone_penalty:
            of_arcs -= options.phone_penalty * (lattices.segments.phones.label > 0).take(graph.segment)
        if boost:
            of_arcs += gather(graph.segment, boost * frame_errors(lattices, phones))
        return ForwardBackward(graph, of_arcs)

    hypotheses = paths(lattices.hypotheses, units[0], options.boost)
    return ScoredLattices(lattices, hypotheses, paths(lattices.reference, units[1], 0), transitions, phones)


class BatchObjective:
    """A batch scored by one model, on which any number of criteria can be evaluated."""

    def __init__(
        self,
        lattices: Lattices,
        state_paths: FixedPaths | Realigned,
        log_likelihoods: Floats32,
        transitions: TransitionModel,
        phones: PhoneSet,
        options: ObjectiveOptions,
    ) -> None:
        self._options, self._cells, self._log_likelihoods = options, state_paths.cells, log_likelihoods
        self._units: ScoredUnits = state_paths.score(
            lattices.segments, log_likelihoods, transitions, options.acwt, options.lm_scale
        )
        self._hypothesis_unit, self._reference_unit = state_paths.units(lattices.hypotheses, lattices.reference)
        units = self._hypothesis_unit, self._reference_unit
        self.scored = score_paths(lattices, units, self._units.scores, transitions, phones, options)

    def frame_posteriors(
        self, derivatives: ArcDerivatives, scale: Floats | None = None, *, transitions: bool = False
    ) -> tuple[FramePosteriors, Floats]:
        """Returns the cells' weights, and each utterance's objective. `scale` multiplies each utterance's weights.

        A cell's positive minus negative weight is the derivative of the objective by its log-likelihood, divided by
        `acwt`. These are the weights in the sums of Povey 2004: eq. 5.6 and 5.7 for MMI; for MPE, eq. 7.7, 7.8 and 7.9
        (numerator) and eq. 7.10 and 7.11 (denominator).
        """
        lattices, units = self.scored.lattices, self._units

        def by_unit(graph: ArcGraph, unit: Ints, weights: Floats) -> Floats:
            return sum_by_index(unit, weights if scale is None else weights * graph.per_arc(scale), len(units.scores))

        hypotheses = by_unit(lattices.hypotheses, self._hypothesis_unit, derivatives.hypotheses)
        if derivatives.reference is None:
            return units.frame_posteriors(hypotheses, transitions), derivatives.objective
        reference = by_unit(lattices.reference, self._reference_unit, derivatives.reference)
        if self._options.cancel:
            posteriors = units.frame_posteriors(hypotheses + reference, transitions)
        else:
            of_hypotheses = units.frame_posteriors(hypotheses, transitions)
            posteriors = of_hypotheses + units.frame_posteriors(reference, transitions)
        if self._options.drop_frames and hypotheses.any():
            return posteriors, derivatives.objective - self._drop_frames(posteriors, np.abs(hypotheses), reference)
        return posteriors, derivatives.objective

    def posterior(self, derivatives: ArcDerivatives) -> Posterior:
        """Returns the net weight of each frame's transition-ids, along the lattices' own state paths."""
        lattices = self.scored.lattices
        weights = sum_by_index(lattices.hypotheses.segment, derivatives.hypotheses, len(lattices.segments))
        if derivatives.reference is not None:
            weights += sum_by_index(lattices.reference.segment, derivatives.reference, len(lattices.segments))
        return Posterior.of_segments(lattices.segments, weights, lattices.num_frames)

    def _drop_frames(self, posteriors: FramePosteriors, hypotheses: Floats, reference: Floats) -> Floats:
        """Zeroes the weights of the frames where the hypotheses and the reference share no state.

        Returns those frames' acoustic contribution to each utterance's objective.
        """
        lattices, frame = self.scored.lattices, self._cells.frame
        kept = np.zeros(lattices.num_frames, bool)
        kept[frame[self._units.shared_cells(hypotheses, reference)]] = True
        dropped = np.flatnonzero(~kept.take(frame))
        positive, negative = posteriors.cells
        scores: np.ndarray = (positive[dropped] - negative[dropped].astype(np.float64)) * self._log_likelihoods[dropped]
        positive[dropped] = negative[dropped] = 0
        return self._options.acwt * lattices.per_utterance(sum_by_index(frame[dropped], scores, lattices.num_frames))
