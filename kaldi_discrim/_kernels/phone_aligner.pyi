from collections.abc import Sequence
from typing import Any

from kaldi_discrim.arrays import Floats32, Ints

_Graph = tuple[Ints, Ints, Ints, Ints, Ints, Ints, Floats32]
_Fault = tuple[int, str | None, int, int]

class PhoneAligner:
    def __init__(self, phone: Ints, num_graphs: int) -> None: ...
    def add(self, lattices: Sequence[Any], after_exit: Ints, length: int, budget: int) -> None:
        """Queues an utterance: a `Lattice` for each graph, whose arrays must agree in length.

        `after_exit` is -1 unless a transition-id leaves its phone; then the self-loop that may trail it, or 0.
        `length` is that of every lattice, or -1 for the first one's. `budget` is the most steps that cutting may take.
        """

    def finish(self) -> tuple[Ints, tuple[Ints, Ints, Ints, Ints], list[_Graph], dict[int, _Fault]]:
        """Returns the frame offsets, the fields of the `Segments` and of each `ArcGraph`, and the faults.

        An utterance with a fault is left out. That is its graph, the reason if any, its length, and the one expected.
        """
