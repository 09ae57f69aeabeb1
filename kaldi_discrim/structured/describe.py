"""Turns lattices into what a log-linear model scores: *units*, each with a class and a vector of features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_discrim._kernels.score_spaces import dot_by_class, sum_by_class
from kaldi_discrim._kernels.sparse import gather, sum_by_index
from kaldi_discrim.arrays import Floats, Floats32, Ints, ints
from kaldi_discrim.lattice.contexts import with_contexts
from kaldi_discrim.lattice.graph import ArcGraph
from kaldi_discrim.lattice.phone_models import number_rows
from kaldi_discrim.lattice.rescoring import Rescored
from kaldi_discrim.lattice.word_alignment import WordBoundaries, align_words
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.tree import Tree
from kaldi_discrim.structured.acoustics import Acoustics
from kaldi_discrim.structured.competitors import CompetitorSets
from kaldi_discrim.structured.score_spaces import Phones, ScoreSpace
from kaldi_discrim.structured.tying import Tying


@dataclass(frozen=True, eq=False)
class ArcFeatures:
    """The log-linear features of a batch's arcs.

    Weights here are offsets from the sparse vector that reproduces the HMM. Row 0 is for arcs with no features.
    """

    graph: ArcGraph
    unit: Ints  # by arc
    own: Floats  # by unit: the log-likelihood of its arcs under the HMM
    row: Ints  # by unit: its row in `classes` and `features`
    classes: Ints
    features: Floats32

    def scores(self, weights: Floats) -> Floats:
        """Returns each unit's score under these weights."""
        return self.own + gather(self.row, dot_by_class(self.features, self.classes, weights))

    def rescored(self, weights: Floats) -> Rescored:
        return Rescored(self.graph, gather(self.unit, self.scores(weights)))

    def by_row(self, of_arcs: Floats) -> Floats:
        return sum_by_index(self.row, sum_by_index(self.unit, of_arcs, len(self.own)), len(self.classes))

    def gradient(self, of_arcs: Floats, num_classes: int) -> Floats:
        """Converts derivatives by the arcs' scores to derivatives by the weights (eq. 10 and 14)."""
        return sum_by_class(self.features, self.classes, self.by_row(of_arcs), num_classes)


def _segment_scores(acoustics: Acoustics) -> Floats:
    acoustics.batch.segments.require_whole_phones("a log-linear model")
    return acoustics.batch.state_paths.log_likelihoods(acoustics.batch.segments, acoustics.log_likelihoods())


def _after_zeros(*columns: np.ndarray) -> Ints:
    """Stacks the columns under a row of zeros, so that this row, which means no features, is always numbered 0."""
    return np.pad(ints(np.column_stack(columns)), ((1, 0), (0, 0)))


def _with_empty_row(*columns: np.ndarray) -> Floats32:
    features = np.zeros((1 + len(columns[0]), 1 + sum(column.shape[1] for column in columns)), np.float32)
    features[1:, 0] = 1  # a bias
    np.concatenate(columns, axis=1, out=features[1:, 1:], casting="same_kind")
    return features


@dataclass(frozen=True, eq=False)
class ByPhone:
    model: Model
    tree: Tree
    space: ScoreSpace
    tying: Tying

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the weights: classes by features."""
        return self.tying.classes.num_answers, 2 + self.space.dim

    def __call__(self, acoustics: Acoustics) -> ArcFeatures:
        graph, segments, own = acoustics.batch.graph, acoustics.batch.segments, _segment_scores(acoustics)
        if self.space.needs_context or len(self.tying.labels):
            graph, triphones = with_contexts(graph, segments)
        else:
            triphones = np.outer(segments.phone[graph.segment], ints([0, 1, 0]))
        arcs = _after_zeros(graph.segment, triphones)
        unit, example = number_rows(arcs)
        segment, triphone = ints(arcs[example, 0]), ints(arcs[example, 1:])
        phones = Phones(segment[1:], triphone[1:], own[segment[1:]])
        features = _with_empty_row(phones.log_likelihood[:, None], self.space(phones, acoustics))
        classes = self.tying(triphone, self.tree, self.model.transitions.topology)
        return ArcFeatures(graph, unit[1:], own[segment], ints(np.arange(len(segment))), classes, features)


@dataclass(frozen=True, eq=False)
class ByWord:
    """Computes the features of eq. 4 for whole words, with a class for each word.

    A word's features go on the one arc of its path that has its span.
    """

    model: Model
    tree: Tree
    boundaries: WordBoundaries
    words: Ints  # in order
    strings: list[Ints]  # of each word: its phones, between two silences

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.words), 2 + len(self.words)

    @cached_property
    def _sets(self) -> CompetitorSets:
        return CompetitorSets.of_strings(self.strings, self.tree, self.model.transitions.topology)

    def __call__(self, acoustics: Acoustics) -> ArcFeatures:
        batch, graph = acoustics.batch, acoustics.batch.graph
        if graph.word_spans is None:
            graph = align_words(graph, batch.segments, self.boundaries, batch.keys)
        spans = graph.word_spans
        assert spans is not None
        is_known = np.isin(spans.label, self.words) & (spans.end > spans.start)
        arcs = _after_zeros(1 + np.searchsorted(self.words, spans.label), spans.start, spans.end)
        arcs[1:][~is_known] = 0
        row, example = number_rows(arcs)
        word, start, end = ints(arcs[example[1:]].T)
        competitors = self._sets.log_likelihoods(acoustics, np.zeros_like(start), start, end - start)
        named = competitors[np.arange(len(word)), word - 1, None]
        features, classes = _with_empty_row(named, competitors - named), ints(np.r_[0, word - 1])

        unit, example = number_rows(np.column_stack((graph.segment, row[1:])))
        own = _segment_scores(acoustics)[graph.segment[example]]
        return ArcFeatures(graph, unit, own, row[1:][example], classes, features)
