"""The choice of instruction set."""

import os

from kaldi_discrim._kernels.gmm import supports
from kaldi_discrim.errors import DiscrimError

LANES = {"avx512": 16, "avx2": 8, "portable": 4}


def available_kernels() -> list[str]:
    """Those that this CPU can run, fastest first."""
    return [name for name, lanes in LANES.items() if supports(lanes)]


def chosen_kernel() -> str:
    available = available_kernels()
    name = os.environ.get("KALDI_DISCRIM_KERNEL") or available[0]
    if name not in available:
        raise DiscrimError(f"KALDI_DISCRIM_KERNEL is {name}, but this CPU can run only {', '.join(available)}")
    return name


def lanes() -> int:
    return LANES[chosen_kernel()]
