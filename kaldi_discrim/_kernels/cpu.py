"""The choice of instruction set."""

import os
from functools import cache

from kaldi_discrim._kernels.gmm import supports
from kaldi_discrim.errors import DiscrimError

LANES = {"avx512": 16, "avx2": 8, "portable": 4}


def available_kernels() -> list[str]:
    """Those that this CPU can run, fastest first."""
    return [name for name, lanes in LANES.items() if supports(lanes)]


def lanes() -> int:
    return _lanes_of(os.environ.get("KALDI_DISCRIM_KERNEL"))


@cache
def _lanes_of(name: str | None) -> int:
    available = available_kernels()
    if name and name not in available:
        raise DiscrimError(f"KALDI_DISCRIM_KERNEL is {name}, but this CPU can run only {', '.join(available)}")
    return LANES[name or available[0]]
