from kaldi_discrim.arrays import Ints
from kaldi_discrim.lattice.fst import Fst

def best_path(
    fst: Fst, pdf_of_id: Ints, scorer: object, acwt: float, beam: float, min_active: int, max_bytes: int
) -> tuple[Ints, float] | None: ...
