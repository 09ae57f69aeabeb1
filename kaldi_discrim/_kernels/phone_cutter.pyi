from kaldi_discrim.arrays import Ints

class PhoneCutter:
    def __init__(self, after_exit: Ints, phone: Ints, num_ids: int, budget: int) -> None:
        """`after_exit` is -1 unless a transition-id leaves its phone; then the self-loop that may trail it, or 0.

        `num_ids` is the size of the input, and `budget` the most transition-ids that may be copied.
        """

    def cut(
        self, order: Ints, source: Ints, target: Ints, offsets: Ints, ids: Ints, num_states: int
    ) -> tuple[Ints, Ints, Ints, Ints, int, int]:
        """Source, target, segment and origin of the new arcs, then the numbers of nodes and of frames.

        The first node is the start and the last the end. On every path, each input arc is the origin of exactly one
        new arc; the others have origin -1. Raises ValueError, with the reason, for a lattice that cannot be cut.
        """

    def segments(self) -> tuple[Ints, Ints, Ints]:
        """Start frames, offsets and transition-ids of the segments of all the lattices cut so far."""
