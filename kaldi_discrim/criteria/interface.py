"""What every criterion takes and returns."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto

from kaldi_discrim._kernels.sparse import gather
from kaldi_discrim.arrays import Floats
from kaldi_discrim.lattice.batch import Lattices
from kaldi_discrim.lattice.forward_backward import ForwardBackward
from kaldi_discrim.model.phones import PhoneSet
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.options import Options, option


@dataclass(frozen=True, kw_only=True)
class CriterionOptions(Options):
    one_silence_class: bool = option(False, "smbr: count any silence phone as correct where the reference has silence")
    context_dependent: bool = option(
        False, "mpe, exact-mpe: count a phone as correct only if its pdfs match the reference's too"
    )
    reference_silence: bool = option(
        True, "mpe: count a phone where the reference has silence as a substitution, not an insertion"
    )
    insertion_cost: float = option(
        1.0, "mpe, mwe, exact-mpe, exact-mwe: the cost of an insertion; other errors cost 1", at_least=0
    )
    position_margin: int = option(
        4,
        "exact-mpe, exact-mwe: match an arc only to reference phones or words within this many places of the one "
        "spoken at its time",
        at_least=0,
    )
    min_posterior: float = option(
        2e-4, "exact-mpe, exact-mwe: ignore arcs whose posterior is below this", at_least=0, at_most=1
    )
    mce_exponent: float = option(1.0, "mce: raise each path's scaled probability to this power", above=0)
    mce_slope: float = option(0.1, "mce: the slope of the sigmoid that smooths the count of sentence errors", above=0)
    h: float = option(1.1, "h-criterion: the weight of the denominator; 0 is ML and 1 is MMI", at_least=0)


@dataclass(frozen=True, eq=False)
class ScoredLattices:
    """A batch of lattices with a distribution over their paths."""

    lattices: Lattices
    hypotheses: ForwardBackward
    reference: ForwardBackward
    transitions: TransitionModel
    phones: PhoneSet


@dataclass(frozen=True, eq=False)
class ArcDerivatives:
    """An objective to maximise, and its derivative by the score of each arc (for MPE, Povey 2004, eq. 7.6)."""

    objective: Floats  # per utterance
    size: Floats  # per utterance: the frames, phones or words that the objective is reported per
    hypotheses: Floats
    reference: Floats | None = None


class Needs(Flag):
    """The data that a criterion needs compiled, besides the phone arcs."""

    NOTHING = 0
    TRANSCRIPTS = auto()
    WORD_SPANS = auto()
    CORRECT_PATHS = auto()  # the reference in every lattice, and each path marked right or wrong
    EVERY_FRAME = auto()  # also the frames on which all paths agree, since their weights do not cancel to zero


@dataclass(frozen=True)
class Criterion:
    evaluate: Callable[[ScoredLattices, CriterionOptions], ArcDerivatives]
    title: str
    tau: float  # its default --tau, which suits the size of its derivatives
    needs: Needs = Needs.NOTHING
    reads: tuple[str, ...] = ()  # the names of the CriterionOptions that it uses


def expected_accuracy(scored: ScoredLattices, segment_accuracy: Floats, size: Floats) -> ArcDerivatives:
    """Returns the expectation of an accuracy that sums over a path's segments (Povey 2004, eq. 7.15)."""
    expectation = scored.hypotheses.expectation(gather(scored.lattices.hypotheses.segment, segment_accuracy))
    return ArcDerivatives(expectation.mean, size, expectation.derivative)
