"""The edit distance between two word sequences, by kind of error, in memory that grows only with their length.

An alignment with at most e errors strays only so far from the diagonal (Ukkonen 1985). So the band that is searched
starts narrow, and is widened until it holds every alignment with no more errors than the best one in it.
"""

from libc.stdlib cimport abs
from libcpp.vector cimport vector

cdef enum:
    FIRST_MARGIN = 64
    OUT_OF_BAND = 1 << 30


cdef struct Counts:
    int errors
    int insertions


def count_errors(const int[::1] reference, const int[::1] hypothesis):
    """Returns the insertions, deletions and substitutions of the best alignment, as Kaldi's compute-wer counts them."""
    cdef int surplus = len(hypothesis) - len(reference), margin = FIRST_MARGIN, enough
    cdef Counts best
    with nogil:
        while True:
            best = within_band(reference, hypothesis, margin)
            enough = (best.errors - abs(surplus)) // 2  # each step away from the band's middle needs a step back
            if enough <= margin:
                break
            margin = min(enough, 4 * margin)
    deletions = best.insertions - surplus
    return best.insertions, deletions, best.errors - best.insertions - deletions


cdef Counts within_band(const int[::1] reference, const int[::1] hypothesis, int margin) except * nogil:
    """Aligns within `margin` of the diagonals that lie between the start's and the end's.

    Of equally good last steps it takes an insertion, or else a deletion. That is what splits the errors as Kaldi does.
    """
    cdef int length = reference.shape[0], surplus = hypothesis.shape[0] - length
    cdef int behind = margin + max(surplus, 0), ahead = margin + max(-surplus, 0)
    cdef int said, at, first, word
    cdef Counts diagonal, left, best
    cdef vector[Counts] row  # by the number of reference words that the hypothesis so far is aligned with
    row.resize(length + 1)
    for at in range(length + 1):
        row[at].errors = at if at <= ahead else OUT_OF_BAND

    for said in range(1, hypothesis.shape[0] + 1):
        word, first = hypothesis[said - 1], max(said - behind, 1)
        diagonal = row[first - 1]
        left.errors = left.insertions = said if said <= behind else OUT_OF_BAND
        row[first - 1] = left
        for at in range(first, min(said + ahead, length) + 1):
            best.errors, best.insertions = row[at].errors + 1, row[at].insertions + 1
            left.errors += 1
            if left.errors < best.errors:
                best = left
            diagonal.errors += reference[at - 1] != word
            if diagonal.errors < best.errors:
                best = diagonal
            diagonal = row[at]
            row[at] = left = best
    return row[length]
