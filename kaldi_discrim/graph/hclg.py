"""The decoding graph, min(det(H ∘ C ∘ min(det(L ∘ G)))) with self-loops added (Mohri, Pereira and Riley 2002)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kaldi_discrim.arrays import ints
from kaldi_discrim.errors import FormatError
from kaldi_discrim.formats.fst import from_openfst, to_openfst
from kaldi_discrim.graph.epsilons import remove_local_epsilons
from kaldi_discrim.graph.hmms import Hmms
from kaldi_discrim.lattice.fst import Fst

NUM_STAGES = 3


def build_hclg(
    lexicon: Fst, grammar: Fst, hmms: Hmms, disambiguation_symbols: Sequence[int], advance: Callable[[int], object]
) -> Fst:
    """Builds HCLG, which maps transition-ids to words.

    `lexicon` is L_disambig.fst. `advance` is called with 1 after each stage.
    """
    import kaldifst  # slow to load

    graph = _determinized_composition(to_openfst(lexicon), to_openfst(grammar))
    kaldifst.minimize_encoded(graph)
    graph, labels = kaldifst.compose_context(list(disambiguation_symbols), hmms.tree.width, hmms.tree.centre, graph)
    advance(1)

    graph = _determinized_composition(to_openfst(_hmm_transducer(labels, hmms)), graph)
    advance(1)

    fst = from_openfst(graph)
    without_symbols = replace(fst, ilabel=np.where(fst.ilabel > hmms.transitions.num_ids, 0, fst.ilabel))
    graph = to_openfst(remove_local_epsilons(without_symbols))
    kaldifst.connect(graph)
    kaldifst.minimize_encoded(graph)
    advance(1)
    return hmms.add_self_loops(from_openfst(graph))


def _determinized_composition(left: Any, right: Any) -> Any:
    """Composes, and determinizes in the log semiring, which pushes costs to the start as probabilities allow."""
    import kaldifst

    kaldifst.arcsort(left, sort_type="olabel")
    kaldifst.arcsort(right, sort_type="ilabel")
    graph = kaldifst.compose(left, right)
    if graph.num_states == 0:
        raise FormatError("the lexicon cannot say any sentence of the grammar")
    try:
        kaldifst.determinize_star(graph, use_log=True)
    except RuntimeError:
        raise FormatError("the graph cannot be determinized: does the lexicon lack disambiguation symbols?") from None
    return graph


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
