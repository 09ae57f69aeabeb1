from collections.abc import Sequence
from typing import Any

from kaldi_discrim.arrays import Floats32, Ints

_Graph = tuple[Ints, Ints, Ints, Ints, Ints, Ints, Floats32]
_Fault = tuple[int, str | None, int, int]

class PhoneAligner:
    def __init__(self, phone: Ints, num_graphs: int) -> None: ...
    def add(
        self, lattices: Sequence[Any], after_exit: Ints, length: int, budget: int, budget_in_pieces: int
    ) -> None: ...
    def finish(self) -> tuple[Ints, tuple[Ints, Ints, Ints, Ints, Ints], list[_Graph], dict[int, _Fault]]: ...
