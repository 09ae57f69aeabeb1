"""The decoding graph, min(det(H ∘ C ∘ min(det(L ∘ G)))) with self-loops added (Mohri, Pereira and Riley 2002)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import ints
from kaldi_discrim.errors import FormatError
from kaldi_discrim.graph.epsilons import remove_local_epsilons
from kaldi_discrim.graph.hmms import Hmms
from kaldi_discrim.graph.openfst import NotFunctional, OpenFst, TooLarge, open_fst
from kaldi_discrim.lattice.fst import Fst

NUM_STAGES = 3
MAX_GROWTH = 20

_LEAST_STATES = 25_000  # a smaller graph may grow as much as one of this size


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
    num_ids = hmms.transitions.num_ids
    with open_fst() as graph:
        graph.load(grammar)
        _compose_and_determinize(lexicon, graph, grammar, max_growth)
        graph.minimize()
        labels = graph.add_context(disambiguation_symbols, hmms.tree.width, hmms.tree.centre)
        advance(1)

        transducer = _hmm_transducer(labels, hmms)
        _compose_and_determinize(transducer, graph, grammar, max_growth)
        advance(1)

        fst = graph.unload()
        graph.load(remove_local_epsilons(replace(fst, ilabel=np.where(fst.ilabel > num_ids, 0, fst.ilabel))))
        graph.connect()
        graph.minimize()
        fst = graph.unload()
        advance(1)
    symbols = list(range(num_ids + 1, int(transducer.ilabel.max(initial=0)) + 1))
    return Hclg(**vars(hmms.add_self_loops(fst)), disambiguation_ids=symbols)


def _compose_and_determinize(left: Fst, graph: OpenFst, grammar: Fst, max_growth: int) -> None:
    """Puts `left` before the graph. The `grammar` that the graph came from shows who is to blame for a failure."""
    if not (num_states := graph.compose_after(left)):
        raise GrammarError("it accepts no sentence that the lexicon can say")
    try:
        graph.determinize(max_growth * max(num_states, _LEAST_STATES))
    except NotFunctional:
        if _is_deterministic(grammar):
            raise FormatError(
                "the graph cannot be determinized: does the lexicon lack disambiguation symbols?"
            ) from None
        raise GrammarError(
            "the grammar cannot be determinized, most likely because it gives two outputs for the same spoken words. "
            "Keep one of the two paths"
        ) from None
    except TooLarge as limit:
        failure, larger = f"the graph could not be determinized: {limit}", "If it is only large, raise --max-growth"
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


def _hmm_transducer(labels: list[list[int]], hmms: Hmms) -> Fst:
    """Builds H, which has a loop through an HMM for each of CLG's input labels.

    Label 0 is epsilon. A label that is not a list of phones is a disambiguation symbol, and passes through under a
    number above the transition-ids.
    """
    width, numbers = hmms.tree.width, np.arange(1, len(labels), dtype=np.int32)
    is_symbol = [len(label) == 1 and label[0] <= 0 for label in labels[1:]]
    contexts = ints([[0] * width if symbol else label for symbol, label in zip(is_symbol, labels[1:], strict=True)])
    zeros, symbols = np.zeros_like(numbers), ints(hmms.transitions.num_ids + np.cumsum(is_symbol))
    loops = Fst(0, zeros, zeros, symbols, numbers, zeros.astype(np.float32), np.zeros(1, np.float32))
    return hmms.expand(loops, contexts.reshape(-1, width))
