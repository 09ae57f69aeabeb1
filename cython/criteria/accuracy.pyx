"""Accuracies of hypotheses that can be read off the reference's times."""

from libcpp.vector cimport vector

import numpy as np


def matching_frames(
    const int[::1] start, const int[::1] offsets, const int[::1] ids, const int[::1] label, const int[::1] wanted
):
    """Counts the frames of each segment that have the reference's label, as sMBR and MPFE need. Releases the GIL.

    Args:
        start: (segments,), read. Each segment's first frame.
        offsets: (segments + 1,), read. Segment s is `ids[offsets[s]:offsets[s + 1]]`.
        ids: (offsets[-1],), read. The transition-id at each frame of each segment.
        label: (transition-ids + 1,), read. The label of each transition-id, such as its pdf or phone.
        wanted: (frames,), read. The reference's label at each frame.

    Returns:
        (segments,) int32.
    """
    cdef int[::1] matches = np.empty(start.shape[0], np.int32)
    cdef Py_ssize_t segment, i, shift
    cdef int count
    with nogil:
        for segment in range(start.shape[0]):
            count, shift = 0, start[segment] - offsets[segment]
            for i in range(offsets[segment], offsets[segment + 1]):
                count += label[ids[i]] == wanted[i + shift]  # no branch, since matches cannot be predicted
            matches[segment] = count
    return matches.base


def overlap_accuracy(
    const int[::1] label,
    const int[::1] start,
    const int[::1] end,
    const int[::1] reference_label,
    const int[::1] reference_start,
    const int[::1] reference_end,
    int num_frames,
    double insertion,
):
    """Approximates each hypothesis's accuracy by its overlap with the reference (Povey 2004, eq. 7.14).

    Releases the GIL.

    Args:
        label: (hypotheses,), read. A phone or word. Label 0 scores 0.
        start, end: (hypotheses,), read. The first frame, and the one after the last.
        reference_label, reference_start, reference_end: (references,), read. The same for the reference, sorted by
            start. None is empty.
        num_frames: No start or end is later than this.
        insertion: The cost of an insertion, which is 1 in the thesis.

    Returns:
        (hypotheses,) float64, from `-insertion` to 1.
    """
    cdef double[::1] accuracy = np.zeros(label.shape[0])
    cdef Py_ssize_t q, z, frame = 0, count = reference_label.shape[0]
    cdef vector[int] first = vector[int](num_frames + 1, count)  # the first reference that ends after each frame
    cdef double best, overlap, gain
    with nogil:
        for z in range(count):
            while frame < reference_end[z]:
                first[frame] = z
                frame += 1
        for q in range(label.shape[0]):
            if label[q] == 0:
                continue
            best, z = 0, first[start[q]]
            while z < count and reference_start[z] < end[q]:
                overlap = min(end[q], reference_end[z]) - max(start[q], reference_start[z])
                overlap /= reference_end[z] - reference_start[z]
                gain = insertion + 1 if label[q] == reference_label[z] else insertion
                best = max(best, overlap * gain)
                z += 1
            accuracy[q] = best - insertion
    return accuracy.base
