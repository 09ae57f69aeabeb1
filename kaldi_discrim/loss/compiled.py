"""One utterance compiled for a criterion, so that it can be evaluated under any number of models."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import xxhash

from kaldi_discrim.arrays import Floats, Floats32, Ints
from kaldi_discrim.criteria import parse_criterion
from kaldi_discrim.criteria.interface import ArcDerivatives, Needs
from kaldi_discrim.criteria.objective import BatchObjective, ObjectiveOptions
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import ArgumentError, BadUtterance
from kaldi_discrim.lattice import edit
from kaldi_discrim.lattice.batch import Lattices
from kaldi_discrim.lattice.fixed_paths import FixedPaths
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.phone_alignment import align_phones
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.lattice.word_alignment import align_words
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.phones import PhoneSet
from kaldi_discrim.model.transitions import TransitionModel


@dataclass(frozen=True, eq=False)
class CompiledLattice:
    """A lattice cut into phone arcs, with the alignment and the transcript of its utterance.

    Attributes
    ----------
    name : str
        What errors call the utterance. It may be empty.
    """

    name: str
    lattices: Lattices = field(repr=False)
    state_paths: FixedPaths = field(repr=False)  # without `lattice_transitions`, which all utterances share
    words: list[int] | None = field(repr=False)
    needs: int = field(repr=False)  # the value of the `Needs` that it meets
    system: str = field(repr=False)  # a checksum of the transition model and the lang directory

    @property
    def cells(self) -> Cells:
        return self.state_paths.cells


@dataclass(frozen=True, eq=False)
class ObjectiveAndGradient:
    objective: float  # to be maximised
    size: float  # the frames, phones or words that it is reported per
    gradient: Floats32  # by the log-likelihood of each cell
    _scored: BatchObjective
    _derivatives: ArcDerivatives

    def posterior(self) -> Posterior:
        return self._scored.posterior(self._derivatives)


class Evaluator:
    """A criterion with its options. It compiles utterances, and evaluates them."""

    def __init__(self, transitions: TransitionModel, lang: str | Path | None, options: ObjectiveOptions) -> None:
        self.transitions, self.options = transitions, options
        self._criterion = parse_criterion(options.criterion)
        self.needs = self._criterion.needs & ~Needs.EVERY_FRAME  # no frame is left out here
        self.lang = None if lang is None else Lang(Path(lang))
        if self.lang:
            self.lang.check_model(transitions, Path("the model"))
        elif Needs.WORD_SPANS in self.needs:
            raise ArgumentError(f"{options.criterion} needs a lang directory, to find where words begin and end")
        self._phones = self.lang.phones if self.lang else PhoneSet.distinct(int(transitions.phone.max()))

    @property
    def reads_words(self) -> bool:
        return bool(self.needs & (Needs.TRANSCRIPTS | Needs.CORRECT_PATHS))

    @property
    def requires_words(self) -> bool:
        return bool(self.needs & (Needs.WORD_SPANS | Needs.CORRECT_PATHS))

    @cached_property
    def _system(self) -> str:
        tables = [self.transitions.states, self.transitions.is_exit, self._phones.is_silence]
        return xxhash.xxh3_64_hexdigest(b"".join(map(np.ndarray.tobytes, tables)) + repr(self._phones.names).encode())

    def compile(self, lattice: Lattice, alignment: Ints, words: list[int] | None, name: str = "") -> CompiledLattice:
        needs, lang, transitions = self.needs, self.lang, self.transitions
        if words is None and self.requires_words:
            raise ArgumentError(f"{self.options.criterion} needs each utterance's words")
        if words is not None and Needs.CORRECT_PATHS in needs:
            lattice = edit.mark_correct_paths(lattice, Lattice.chain(alignment, words))
        aligned = align_phones(transitions, {"lattice": lattice, "alignment": Lattice.chain(alignment)})
        offsets, segments, (hypotheses, reference) = aligned.frame_offsets, aligned.segments, aligned.graphs
        transcripts = None
        if lang and words is not None and Needs.TRANSCRIPTS in needs:
            transcripts = lang.lexicon.transcripts([lang.word_times(words, alignment, transitions)], offsets)
        if lang and Needs.WORD_SPANS in needs:
            hypotheses = align_words(hypotheses, segments, lang.word_boundaries, [name or "the utterance"])
        right = segments.matching_frames(alignment, transitions.phone)
        lattices = Lattices(offsets, alignment, segments, hypotheses, reference, right, transcripts)
        state_paths = FixedPaths.compile(segments, lattices.num_frames, transitions)
        state_paths = replace(state_paths, lattice_transitions=np.empty(0))
        return CompiledLattice(name, lattices, state_paths, words, needs.value, self._system)

    def check(self, compiled: CompiledLattice) -> None:
        """Raises `ArgumentError` unless the lattice, which another `Evaluator` may have compiled, suits this one."""
        if compiled.system != self._system:
            raise ArgumentError("the lattice was compiled with another transition model or lang directory")
        if self.needs not in Needs(compiled.needs):
            raise ArgumentError(
                f"the lattice was compiled for another criterion, and lacks what {self.options.criterion} needs"
            )

    def evaluate(
        self, compiled: CompiledLattice, log_likelihoods: Floats32 | Floats, lm_scale: float | None = None
    ) -> ObjectiveAndGradient:
        """Evaluates the criterion, given a log-likelihood for each cell. `lm_scale` overrides the option."""
        if not np.isfinite(log_likelihoods).all():
            raise BadUtterance("its log-likelihoods are not finite")
        options = self.options if lm_scale is None else replace(self.options, lm_scale=lm_scale)
        state_paths = replace(compiled.state_paths, lattice_transitions=self.transitions.graph_log_weight)
        scores: np.ndarray = log_likelihoods  # fixed paths are summed in double precision, from either type
        objective = BatchObjective(compiled.lattices, state_paths, scores, self.transitions, self._phones, options)
        derivatives = self._criterion.evaluate(objective.scored, options)
        posteriors, (value,) = objective.frame_posteriors(derivatives)
        gradient = options.acwt * (posteriors.cells[0] - posteriors.cells[1])
        return ObjectiveAndGradient(float(value), float(derivatives.size[0]), gradient, objective, derivatives)
