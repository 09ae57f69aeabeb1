"""Finds the entries and cells under a set of segments, in linear time and without hashing.

An *entry* is a distinct (frame, label) pair, where a label is usually a transition-id. A *cell* is a distinct
(frame, pdf) pair, so it has one entry or more.
"""

from libcpp.vector cimport vector

import numpy as np


def number_by_frame(
    const int[::1] start, const int[::1] offsets, const int[::1] label, int num_frames, int num_labels
):
    """Numbers the entries under some segments, in order of frame. Releases the GIL.

    Args:
        start: (segments,), read. Each segment's first frame.
        offsets: (segments + 1,), read. Segment s is `label[offsets[s]:offsets[s + 1]]`.
        label: (offsets[-1],), read. The label at each frame of each segment.
        num_frames: No segment ends later than this.
        num_labels: Every label is below this.

    Returns:
        Three int32 arrays: the entry of each element of `label`; where each frame's entries begin, (num_frames + 1,);
        and each entry's label, (entries,).
    """
    cdef int[::1] entry = np.empty(label.shape[0], np.int32)
    cdef int[::1] entry_label = np.empty(label.shape[0] + 1, np.int32)
    cdef int[::1] frame_offsets = np.empty(num_frames + 1, np.int32)
    cdef vector[int] first_starting = vector[int](num_frames + 1, -1), next_starting = vector[int](start.shape[0])
    cdef vector[int] latest = vector[int](num_labels, -1)
    # The segments that cover the current frame: the item that each has reached, and the item where it stops.
    cdef vector[int] item = vector[int](start.shape[0]), stop = vector[int](start.shape[0])
    cdef int segment, frame, i, at, end, known, first, active = 0, kept, count = 0
    cdef bint is_new
    with nogil:
        for segment in range(start.shape[0]):
            if offsets[segment + 1] > offsets[segment]:
                next_starting[segment], first_starting[start[segment]] = first_starting[start[segment]], segment
        for frame in range(num_frames):
            segment = first_starting[frame]
            while segment >= 0:
                item[active], stop[active] = offsets[segment], offsets[segment + 1]
                active, segment = active + 1, next_starting[segment]
            frame_offsets[frame] = first = count
            kept = 0
            # Booleans serve as 0 and 1 here in place of branches, none of which could be predicted. So each
            # result is always written, and is kept only if its count then moves on.
            for i in range(active):
                at, end = item[i], stop[i]
                known = latest[label[at]]
                is_new = known < first
                entry_label[count] = label[at]
                entry[at] = latest[label[at]] = known + is_new * (count - known)
                count += is_new
                item[kept], stop[kept] = at + 1, end
                kept += at + 1 < end
            active = kept
        frame_offsets[num_frames] = count
    return entry.base, frame_offsets.base, entry_label.base[:count]


def number_by_pdf(
    const int[::1] frame_offsets, const int[::1] label, const int[::1] pdf_of_label, int num_pdfs, const int[::1] frames
):
    """Groups the entries at some frames into cells, in order of pdf, and numbers those entries again.

    A cell's first entry takes the cell's own number, and the extra entries come after all of those. The entries at
    other frames share one last number. Releases the GIL.

    Args:
        frame_offsets: (all frames + 1,), read. Where each frame's entries begin.
        label: (entries,), read. Each entry's label.
        pdf_of_label: (labels,), read.
        num_pdfs: Every pdf is below this.
        frames: (kept frames,), read. In increasing order.

    Returns:
        Four int32 arrays: each entry's new number, (entries,); the cell of each extra entry, (extras,); where each
        pdf's cells begin, (num_pdfs + 1,); and each cell's place in `frames`, (cells,).
    """
    cdef int[::1] pdf_offsets = np.zeros(num_pdfs + 1, np.int32)
    cdef vector[int] latest_row = vector[int](num_pdfs, -1), next_cell = vector[int](num_pdfs, 0)
    cdef int row, entry, pdf, cell, num_entries = 0, extras = 0
    cdef bint is_first
    # One pass counts each pdf's cells, and a second fills them in. Both add booleans to counts in place of branches,
    # since whether an entry is the first of its cell cannot be predicted.
    with nogil:
        for row in range(frames.shape[0]):
            for entry in range(frame_offsets[frames[row]], frame_offsets[frames[row] + 1]):
                pdf = pdf_of_label[label[entry]]
                pdf_offsets[pdf + 1] += latest_row[pdf] != row
                latest_row[pdf] = row
                num_entries += 1
        for pdf in range(num_pdfs):
            next_cell[pdf], latest_row[pdf] = pdf_offsets[pdf], -1
            pdf_offsets[pdf + 1] += pdf_offsets[pdf]
    cdef int num_cells = pdf_offsets[num_pdfs]
    cdef int[::1] renumbered = np.full(label.shape[0], num_entries, np.int32)
    cdef int[::1] cell_row = np.empty(num_cells, np.int32)
    cdef int[::1] extra_cell = np.empty(num_entries - num_cells + 1, np.int32)
    with nogil:
        for row in range(frames.shape[0]):
            for entry in range(frame_offsets[frames[row]], frame_offsets[frames[row] + 1]):
                pdf = pdf_of_label[label[entry]]
                is_first = latest_row[pdf] != row
                next_cell[pdf] += is_first
                cell = next_cell[pdf] - 1
                latest_row[pdf], cell_row[cell], extra_cell[extras] = row, row, cell
                renumbered[entry] = cell if is_first else num_cells + extras
                extras += not is_first
    return renumbered.base, extra_cell.base[:extras], pdf_offsets.base, cell_row.base
