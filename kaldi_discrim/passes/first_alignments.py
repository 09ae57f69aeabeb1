"""The alignments that a new model is first trained on: equal shares of the frames, or those of an earlier tree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Ints, ints
from kaldi_discrim.dirs.job_files import ALIGNMENTS
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.formats.alignment import write_alignment
from kaldi_discrim.graph.hmms import Hmms, TransitionOptions
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.model.transitions import NO_PDF, HmmState
from kaldi_discrim.passes.aligned_frames import AlignedFrames
from kaldi_discrim.passes.interface import ItemResult, Pass, PassTotals
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.tree.contexts import PhonesInContext, contexts_of


@dataclass(frozen=True)
class EqualAlignmentPass(Pass):
    """Shares each utterance's frames equally among the states of its words, with the optional silence at each end."""

    source: ModelAndData
    lang: Lang

    label = "Aligning equally"

    @property
    def files(self) -> list[str]:
        return [ALIGNMENTS]

    @property
    def inputs(self) -> str:
        return f"{self.source.data.directory} and {self.lang.directory}"

    def open(self) -> Callable[[str], ItemResult]:
        transitions, tree = self.source.model.transitions, self.source.model_dir.tree
        hmms, pronunciations = Hmms(transitions, tree, TransitionOptions()), self.lang.lexicon.pronunciations
        steps_of = {phone: _steps(transitions.topology.of(phone)) for phone in transitions.topology.entry_of_phone}
        silence = list(pronunciations.get(0, [()])[0])

        def align(key: str) -> ItemResult:
            words, frames = self.lang.word_ids(self.source.data.transcript(key)), len(self.source.features.read(key)[1])
            if not all(word in pronunciations for word in words):
                raise BadUtterance("the lexicon has no pronunciation for a word of its transcript")
            choices = [pronunciations[word] for word in words]  # taken in turn, so that every phone gets some frames
            spoken = [phone for place, each in enumerate(choices) for phone in each[place % len(each)]]
            for phones in (silence + spoken + silence, spoken):
                steps = [(place, *step) for place, phone in enumerate(phones) for step in steps_of[phone]]
                if 0 < len(steps) <= frames:
                    break
            else:
                raise BadUtterance(f"its {frames} frames are too few for its {len(words)} words")
            place, state, index = ints(steps).T
            moves = hmms.first_ids(contexts_of(ints(phones), tree.width, tree.centre))[place, state] + index
            return PassTotals(1, frames), _entry(key, _with_self_loops(moves, transitions.self_loop[moves], frames))

        return align


def _steps(entry: tuple[HmmState, ...]) -> list[tuple[int, int]]:
    """Returns the way through an HMM that skips least, as each emitting state and the index of its transition."""
    steps, state = [], 0
    while onward := [(target, index) for index, (target, _) in enumerate(entry[state].transitions) if target > state]:
        if entry[state].forward_pdf_class != NO_PDF:
            steps.append((state, min(onward)[1]))
        state = min(onward)[0]
    return steps


def _with_self_loops(moves: Ints, loops: Ints, frames: int) -> Ints:
    """Follows each transition with its share of the spare frames."""
    if not (can_stay := loops > 0).any():
        raise BadUtterance("none of its HMM states has a self-loop")
    ends = np.cumsum(can_stay) * (frames - len(moves)) // can_stay.sum() + np.arange(1, len(moves) + 1)
    lengths = np.diff(ends, prepend=0)
    alignment = np.repeat(loops, lengths)
    alignment[ends - lengths] = moves
    return alignment


@dataclass(frozen=True)
class ConversionPass(Pass):
    """Gives alignments the transition-ids of a model with the same topology and another tree, as convert-ali does."""

    frames: AlignedFrames
    target: ModelDirectory

    label = "Converting"

    @property
    def files(self) -> list[str]:
        return [ALIGNMENTS]

    def items(self, utterances: list[str]) -> list[list[str]]:
        return [[key] for batch in self.frames.batches(utterances) for key in batch]

    def open(self) -> Callable[[str], ItemResult]:
        old, tree = self.frames.source.model.transitions, self.target.tree
        hmms = Hmms(self.target.model.transitions, tree, TransitionOptions())

        def convert(key: str) -> ItemResult:
            phones = PhonesInContext.of(ids := self.frames.alignment(key), old, tree.width, tree.centre)
            first_ids = hmms.first_ids(phones.contexts)[phones.of_frame, old.source[ids]]
            return PassTotals(1, len(ids)), _entry(key, first_ids + ids - old.first_id[old.state[ids]])

        return convert


def _entry(key: str, alignment: Ints) -> dict[str, bytes]:
    return {ALIGNMENTS: encode_entry(key, alignment, write_alignment)}
