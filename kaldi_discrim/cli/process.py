"""Settings of the whole process, which are made only when it is our own."""

import ctypes
import os
import sys
from contextlib import suppress

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8
_MB = 1 << 20

# Each batch needs arrays like the last one's, so freed pages are kept, in one heap for all threads. By default glibc
# would give them back, and fault them all in again.
_HEAP = {_M_MMAP_THRESHOLD: 32 * _MB, _M_TOP_PAD: 64 * _MB, _M_TRIM_THRESHOLD: 128 * _MB, _M_ARENA_MAX: 1}

# In seconds. A thread that needs the GIL for a moment between two kernels would otherwise wait ten times as long.
_SWITCH_INTERVAL = 0.0005


def tune_process() -> None:
    sys.setswitchinterval(_SWITCH_INTERVAL)
    with suppress(ValueError, OSError, AttributeError):  # another C library
        if os.confstr("CS_GNU_LIBC_VERSION"):
            for parameter, value in _HEAP.items():
                ctypes.CDLL(None).mallopt(parameter, value)
