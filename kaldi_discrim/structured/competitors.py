"""The likelihoods of stretches of speech under HMMs other than their own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_discrim._kernels.score_spaces import CompetingHmms
from kaldi_discrim.arrays import Floats32, Ints, ints, offsets_of
from kaldi_discrim.lattice.phone_models import number_rows
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.transitions import NO_PDF, HmmState, Topology
from kaldi_discrim.model.tree import PHONE, Tree
from kaldi_discrim.structured.acoustics import Acoustics


@dataclass(frozen=True, eq=False)
class CompetitorSets:
    """Sets of competing HMMs. They have no transition probabilities: those are among the graph's costs."""

    pdfs: Ints  # by set, competitor and state; NO_PDF after the last state
    shape: Ints  # by set and competitor
    way_offsets: Ints  # by shape
    ways: Ints  # rows of (state, next state); the exit follows the last state

    @classmethod
    def of_triphones(cls, triphones: Ints, tree: Tree, topology: Topology) -> "CompetitorSets":
        """Builds the sets from a triphone for each set and competitor."""
        size, flat = triphones.shape[:2], triphones.reshape(-1, 3)
        entry = ints([topology.entry_of_phone.get(phone, 0) for phone in range(flat[:, PHONE].max(initial=0) + 1)])
        pdfs = tree.pdfs(flat, topology)
        shapes = _shapes([[states] for states in topology.entries])
        return cls(pdfs.reshape(*size, pdfs.shape[1]), entry[triphones[..., PHONE]], *shapes)

    @classmethod
    def of_strings(cls, strings: Sequence[Ints], tree: Tree, topology: Topology) -> "CompetitorSets":
        """Builds one set. Each competitor is a string of phones, with one more on each side for context."""
        rows = []
        for string in strings:
            pdfs = tree.pdfs(np.lib.stride_tricks.sliding_window_view(string, 3), topology)
            rows.append(pdfs[pdfs != NO_PDF] if np.all(pdfs[:, 0] != NO_PDF) else pdfs[0, :0])
        width = max(1, *map(len, rows))
        pdfs = ints([[np.pad(row, (0, width - len(row)), constant_values=NO_PDF) for row in rows]])
        shapes = _shapes([[topology.of(phone) for phone in string[1:-1].tolist()] for string in strings])
        return cls(pdfs, ints([np.arange(len(strings))]), *shapes)

    def log_likelihoods(self, acoustics: Acoustics, hmm_set: Ints, start: Ints, length: Ints) -> Floats32:
        """Returns the Viterbi log-likelihood of each span under each competitor.

        A competitor that cannot fit the span gets the span's worst score, or 0 if none fits.
        """
        number, example = number_rows(np.column_stack((start, hmm_set, length)))
        hmm_set = hmm_set[example]
        start = start[example]
        length = length[example]
        frame_offsets = acoustics.batch.frame_offsets
        scores, num_pdfs = np.empty((len(example), self.pdfs.shape[1]), np.float32), int(self.pdfs.max(initial=0)) + 1
        edges = np.searchsorted(start, frame_offsets)
        for index, features in enumerate(acoustics.utterances):
            own = slice(*edges[index : index + 2])
            spans = hmm_set[own], start[own] - frame_offsets[index], length[own]
            competitors = CompetingHmms(
                *spans, self.pdfs, self.shape, self.way_offsets, self.ways, num_pdfs, len(features)
            )
            cells = Cells(ints(np.arange(num_pdfs)), competitors.cell_offsets, competitors.cell_frame)
            found = competitors.best_paths(acoustics.of_utterance(index, cells))
            fits = np.isfinite(found)
            worst = found.min(axis=1, keepdims=True, where=fits, initial=np.inf)
            scores[own] = np.where(fits, found, np.nan_to_num(worst, posinf=0))
        return scores[number]


def _shapes(chains: Sequence[Sequence[tuple[HmmState, ...]]]) -> tuple[Ints, Ints]:
    """Returns the (state, next state) transitions of each chain of prototype HMMs, as a ragged array."""
    shapes = []
    for chain in chains:
        first = offsets_of([len(states) - 1 for states in chain])
        shapes.append(
            [
                (shift + source, shift + target)
                for shift, states in zip(first.tolist(), chain, strict=False)
                for source, state in enumerate(states[:-1])
                for target, _ in state.transitions
            ]
        )
    return offsets_of([len(ways) for ways in shapes]), ints([way for ways in shapes for way in ways])
