"""The decoding graph, min(det(H ∘ C ∘ min(det(L ∘ G)))) with self-loops added (Mohri, Pereira and Riley 2002)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_discrim._kernels.transducer import NotFunctional, OverLimit, Transducer
from kaldi_discrim.arrays import Ints, ints
from kaldi_discrim.errors import FormatError
from kaldi_discrim.graph.hmms import Hmms
from kaldi_discrim.graph.memory import memory_check
from kaldi_discrim.lattice.fst import Fst

NUM_STAGES = 3
MAX_GROWTH = 20

_LEAST_STATES = 25_000  # a smaller graph may grow as much as one of this size
_MOST_STATES = 2**31 - 1
_STEPS_PER_STATE, _BYTES_PER_STATE = 200, 1000  # what determinization may spend for each state that it may make


class GrammarError(FormatError):
    """A failure for which the grammar is to blame, and not the lexicon or the model."""


@dataclass(frozen=True, eq=False)
class Hclg(Fst):
    disambiguation_ids: list[int]  # the input labels that stood for disambiguation symbols, until they were removed


def build_hclg(
    lexicon: Fst,
    grammar: Fst,
    hmms: Hmms,
    disambiguation_symbols: Sequence[int],
    advance: Callable[[int], object],
    max_growth: int = MAX_GROWTH,
) -> Hclg:
    """Builds HCLG, which maps transition-ids to words.

    `lexicon` is L_disambig.fst. `advance` is called with 1 after each stage. Determinization may multiply the number
    of states by `max_growth`.
    """
    try:
        graph = Transducer(grammar, memory_check())
        graph.compose_after(lexicon)
        if not graph.num_states:
            raise GrammarError("it accepts no sentence that the lexicon can say")
        _determinize(graph, grammar, max_growth * max(graph.num_states, _LEAST_STATES))
        graph.merge_states()
        windows = graph.add_context(disambiguation_symbols, hmms.tree.width, hmms.tree.centre)
        advance(1)

        transducer, labels, symbols = _hmm_transducer(windows, hmms)
        graph.relabel(labels)
        graph.merge_states()
        states_per_hmm = transducer.num_states / int(labels.max(initial=1))
        composed = graph.num_states + round(graph.num_arcs * states_per_hmm)  # roughly, since it is never held
        _determinize(graph, grammar, max_growth * max(composed, _LEAST_STATES), after=transducer)
        advance(1)

        graph.relabel(ints([*range(hmms.transitions.num_ids + 1), *[0] * len(symbols)]))
        graph.remove_local_epsilons()
        graph.merge_states()
        fst = hmms.add_self_loops(Fst(*graph.release()))
        advance(1)
    except MemoryError:
        raise FormatError("the graph needs more memory than there is. Prune the language model") from None
    return Hclg(**vars(fst), disambiguation_ids=symbols)


def _determinize(graph: Transducer, grammar: Fst, max_states: int, after: Fst | None = None) -> None:
    """The `grammar` that the graph came from shows who is to blame for a failure."""
    max_states = min(max_states, _MOST_STATES)
    max_steps, max_bytes = max_states * _STEPS_PER_STATE, max_states * _BYTES_PER_STATE
    try:
        graph.determinize(max_states, max_steps, max_bytes, after)
    except NotFunctional:
        if _is_deterministic(grammar):
            raise FormatError(
                "the graph cannot be determinized: does the lexicon lack disambiguation symbols?"
            ) from None
        raise GrammarError(
            "the grammar cannot be determinized, most likely because it gives two outputs for the same spoken words. "
            "Keep one of the two paths"
        ) from None
    except OverLimit:
        limits = f"{max_states:,} states, {max_steps:,} steps or {max_bytes / 1e9:.1f} GB"
        failure = f"the graph could not be determinized: it passed the limit of {limits}"
        larger = "If it is only large, raise --max-growth"
        if _is_deterministic(grammar):
            raise FormatError(
                f"{failure}. Does the lexicon lack disambiguation symbols, or the grammar loop on #0? {larger}"
            ) from None
        raise GrammarError(
            f"{failure}. Most likely the grammar has two loops that accept the same words with different costs or "
            f"outputs, or a loop of <eps> arcs. Merge the loops, or enter each by a word of its own. {larger}"
        ) from None


def _is_deterministic(fst: Fst) -> bool:
    """Whether the input decides each step. Arcs that differ only in cost count as one."""
    arcs = np.unique(np.column_stack((fst.source, fst.ilabel, fst.olabel, fst.target)), axis=0)
    source, ilabel, _, target = arcs.T
    has_choice = (np.bincount(source)[source] > 1) | np.isfinite(fst.final[source]) | (source == target)
    return len(np.unique(arcs[:, :2], axis=0)) == len(arcs) and not np.any(has_choice & (ilabel == 0))


def _hmm_transducer(windows: Ints, hmms: Hmms) -> tuple[Fst, Ints, list[int]]:
    """Builds H, which has a loop through each distinct HMM that the windows of phones have.

    Also returns H's output for each of CLG's input labels, and the numbers above the transition-ids under which the
    disambiguation symbols pass through.
    """
    contexts, is_symbol = windows.clip(min=0), windows[:, hmms.tree.centre] <= 0
    symbols = ints(is_symbol * (hmms.transitions.num_ids + np.cumsum(is_symbol)))
    rows = ints(np.column_stack((symbols, hmms.first_ids(contexts))))
    as_bytes = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()  # far quicker to sort than rows
    _, examples, kinds = np.unique(as_bytes, return_index=True, return_inverse=True)
    zeros, outputs = np.zeros(len(examples), np.int32), np.arange(1, len(examples) + 1, dtype=np.int32)
    loops = Fst(0, zeros, zeros, symbols[examples], outputs, zeros.astype(np.float32), np.zeros(1, np.float32))
    return hmms.expand(loops, contexts[examples]), ints(np.append(0, kinds + 1)), symbols[is_symbol].tolist()
