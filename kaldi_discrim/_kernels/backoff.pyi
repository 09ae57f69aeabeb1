from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kaldi_discrim.arrays import Floats, Floats32, Ints

class Automaton:
    @property
    def start(self) -> int: ...
    def step(self, state: int, word: int) -> tuple[int, float]: ...

class BackOffArcs(Automaton):
    def __init__(self, offsets: Ints, words: Ints, target: Ints, cost: Floats, final: Floats, start: int) -> None: ...

class CheapestArcs(BackOffArcs): ...

class SortedNgrams(Automaton):
    def __init__(
        self,
        levels: Sequence[tuple[NDArray[np.int64], Floats32, Floats32]],
        ids: Ints,
        begin: int,
        end: int,
        unknown: int,
        forgets: bool,
    ) -> None: ...

def compose(
    order: Ints, source: Ints, target: Ints, word: Ints, num_states: int, model: Automaton, max_arcs: int
) -> tuple[int, Ints, Ints, Ints, Floats] | None: ...
