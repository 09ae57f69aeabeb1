"""Lattices after compilation: phone arcs over shared segments, many utterances end to end in flat arrays."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim._kernels.accuracy import matching_frames
from kaldi_discrim._kernels.sparse import gather
from kaldi_discrim.arrays import Floats32, Ints, offsets_of
from kaldi_discrim.errors import DiscrimError


@dataclass(frozen=True, eq=False)
class Spans:
    """Labelled stretches of time, in frames from the start of the batch. Label 0 is not scored."""

    label: Ints
    start: Ints
    end: Ints

    def take(self, index: np.ndarray) -> "Spans":
        return Spans(self.label[index], self.start[index], self.end[index])


@dataclass(frozen=True, eq=False)
class Segments:
    """The distinct (start frame, transition-id string) pairs that arcs share. Each is a phone, but the first is empty.

    A state-level lattice has too many alignments of each phone to list. Its segments are *pieces* of phones, whose
    `duration` is 0, and *marks*, which have a whole phone's start and duration but no transition-ids. So sum per-frame
    quantities over all the segments, and take per-phone quantities from `phones`.
    """

    phone: Ints
    start: Ints
    offsets: Ints
    transition_ids: Ints
    duration: Ints | None = None  # only if there are pieces

    def __len__(self) -> int:
        return len(self.start)

    @property
    def length(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def end(self) -> Ints:
        return self.start + self.length

    @property
    def phones(self) -> Spans:
        """The whole phone that each segment stands for. Each phone of a path is on exactly one of its arcs."""
        if self.duration is None:
            return Spans(self.phone, self.start, self.end)
        return Spans(np.where(self.duration > 0, self.phone, np.int32(0)), self.start, self.start + self.duration)

    def require_whole_phones(self, user: str) -> None:
        if self.duration is not None:
            raise DiscrimError(
                f"{user} cannot use state-level lattices, which have many alignments of each phone. "
                "Determinize them first, with lattice-determinize-pruned"
            )

    def matching_frames(self, alignment: Ints, label: Ints) -> Ints:
        """Counts each segment's frames whose transition-id has the same `label` (such as pdf) as the alignment's."""
        return matching_frames(self.start, self.offsets, self.transition_ids, label, gather(alignment, label))


@dataclass(frozen=True, eq=False)
class ArcGraph:
    """One acyclic graph per utterance. Its first node is its start, and its last node its only end.

    Arcs are in topological order: all that enter a node come before any that leaves it.
    """

    node_offsets: Ints  # by utterance
    arc_offsets: Ints  # by utterance
    source: Ints
    target: Ints
    segment: Ints
    word: Ints  # the lattice's own word labels, which are not aligned to the words' frames
    cost: Floats32  # language model, pronunciation and transition costs
    word_spans: Spans | None = None  # once words are aligned: each word and its times, on one arc of its path

    def __len__(self) -> int:
        return len(self.source)

    @property
    def num_nodes(self) -> int:
        return int(self.node_offsets[-1])

    @property
    def starts(self) -> Ints:
        return self.node_offsets[:-1]

    @property
    def ends(self) -> Ints:
        return self.node_offsets[1:] - np.int32(1)

    def per_arc(self, per_utterance: np.ndarray) -> np.ndarray:
        return np.repeat(per_utterance, np.diff(self.arc_offsets))

    def per_utterance(self, per_arc: np.ndarray) -> np.ndarray:
        return np.add.reduceat(per_arc, self.arc_offsets[:-1], dtype=np.float64)

    def split_nodes(self, copies: Ints, origin: Ints, source_copy: Ints, target_copy: Ints) -> "ArcGraph":
        """Returns a graph with `copies` of each node, joined by copies of the arcs `origin`, which must ascend."""
        first = offsets_of(copies)
        return ArcGraph(
            first[self.node_offsets],
            np.searchsorted(origin, self.arc_offsets).astype(np.int32),
            first[self.source[origin]] + source_copy,
            first[self.target[origin]] + target_copy,
            self.segment[origin],
            self.word[origin],
            self.cost[origin],
            None if self.word_spans is None else self.word_spans.take(origin),
        )
