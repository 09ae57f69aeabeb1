from typing import Any

from kaldi_discrim.arrays import Floats32, Ints

class PhoneCutter:
    """Builds a batch. For each utterance call `begin`, then `cut` once per graph, and `keep` if all is well."""

    def __init__(self, phone: Ints, num_graphs: int, num_ids: int) -> None: ...
    def begin(self, after_exit: Ints, num_ids: int, budget: int) -> None:
        """`after_exit` is -1 unless a transition-id leaves its phone; then the self-loop that may trail it, or 0.

        `num_ids` is the size of the utterance's lattices, and `budget` the most steps that cutting them may take.
        """

    def cut(self, graph: int, lattice: Any, order: Ints, first_frame: int) -> int:
        """Cuts the arcs `order` of a `Lattice`. Returns its length, or raises ValueError with a reason."""

    def keep(self) -> None: ...
    def finish(self) -> tuple[tuple[Ints, Ints, Ints, Ints], list[tuple[Ints, Ints, Ints, Ints, Ints, Ints, Floats32]]]:
        """The fields of the `Segments`, and of each `ArcGraph`."""
