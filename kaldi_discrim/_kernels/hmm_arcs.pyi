from kaldi_discrim.arrays import Floats, Floats32, Ints
from kaldi_discrim.lattice.fst import Fst

ENTRY: int
EXIT: int

class Rewriter:
    def __init__(self, fst: Fst) -> None: ...
    def expand(
        self,
        entry: Ints,
        first_id: Ints,
        num_inner_states: Ints,
        step_offsets: Ints,
        steps: Ints,
        step_cost: Floats,
        cost_of_id: Floats,
    ) -> tuple[Ints, Ints, Ints, Ints, Floats32, Floats32]: ...
    def add_self_loops(
        self, self_loop: Ints, leave_cost: Floats, loop_cost: Floats
    ) -> tuple[Ints, Ints, Ints, Ints, Floats32, Floats32]: ...
