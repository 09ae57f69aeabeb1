"""Gathers the statistics that a tree is built from, as acc-tree-stats does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_discrim.passes.aligned_frames import StatisticsPass
from kaldi_discrim.passes.interface import ItemResult, PassTotals
from kaldi_discrim.tree.contexts import PhonesInContext, pdf_classes
from kaldi_discrim.tree.statistics import TreeStatistics


@dataclass(frozen=True)
class TreePass(StatisticsPass):
    """Sums "tree", a `TreeStatistics`."""

    width: int
    centre: int
    context_independent: Sequence[int]  # the phones whose neighbours are left out

    def open(self) -> Callable[..., ItemResult]:
        transitions = self.frames.source.model.transitions
        pdf_class, is_neighbour = pdf_classes(transitions), np.arange(self.width) != self.centre

        def accumulate(*keys: str) -> ItemResult:
            batch, contexts = self.frames.read(keys), []
            for alignment in np.split(batch.transition_ids, batch.offsets[1:-1]):
                phones = PhonesInContext.of(alignment, transitions, self.width, self.centre)
                contexts.append(phones.contexts[phones.of_frame])
            events = np.column_stack((np.concatenate(contexts), pdf_class[batch.transition_ids]))[batch.frame]
            events[:, :-1][np.isin(events[:, self.centre], self.context_independent)[:, None] & is_neighbour] = 0
            sums = {"tree": TreeStatistics.of_frames(events, batch.features)}
            return PassTotals(len(keys), len(events), sums=sums), {}

        return accumulate
