"""Asks the processor to bring an address into its cache."""

cdef extern from * nogil:
    """
    // Without the empty statement, GCC drops a function that only prefetches.
    static inline void prefetch(const void *address) { __builtin_prefetch(address); __asm__ volatile(""); }
    """
    void prefetch(const void *address)
