"""Has glibc keep the memory that one batch frees for the next.

By default it gives large blocks back to the system, and each batch has to fault them in again, which costs
training about a seventh more CPU time. The setting is the whole process's, so only the command line makes it.
"""

import ctypes
import platform
import sys

_MB = 1 << 20

# The parameters of mallopt(3), by their numbers in malloc.h.
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3
_SETTINGS = {_M_MMAP_THRESHOLD: 32 * _MB, _M_TOP_PAD: 64 * _MB, _M_TRIM_THRESHOLD: 128 * _MB}


def keep_freed_memory() -> None:
    """Sets glibc's malloc thresholds. With any other C library, it does nothing."""
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        for parameter, value in _SETTINGS.items():
            ctypes.CDLL(None).mallopt(parameter, value)
