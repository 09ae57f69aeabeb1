"""Tunes the C library's allocator, in a process that is our own."""

import ctypes
import os
from contextlib import suppress

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3
_MB = 1 << 20


def keep_freed_memory() -> None:
    """Each batch needs arrays like the last one's. glibc would give their pages back, and fault them all in again."""
    with suppress(ValueError, OSError, AttributeError):  # another C library
        if os.confstr("CS_GNU_LIBC_VERSION"):
            for parameter, size in ((_M_MMAP_THRESHOLD, 32), (_M_TOP_PAD, 64), (_M_TRIM_THRESHOLD, 128)):
                ctypes.CDLL(None).mallopt(parameter, size * _MB)
