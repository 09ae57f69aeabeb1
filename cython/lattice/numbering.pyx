"""Finds the distinct (frame, label) pairs under a set of segments, in linear time and without hashing."""

from libcpp.vector cimport vector

import numpy as np


def number_by_frame(
    const int[::1] start, const int[::1] offsets, const int[::1] label, int num_frames, int num_labels
):
    cdef int[::1] pair = np.empty(label.shape[0], np.int32)
    cdef int[::1] pair_label = np.empty(label.shape[0] + 1, np.int32)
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
            for i in range(active):  # without branches, since none of them could be predicted
                at, end = item[i], stop[i]
                known = latest[label[at]]
                is_new = known < first
                pair_label[count] = label[at]
                pair[at] = latest[label[at]] = known + is_new * (count - known)
                count += is_new
                item[kept], stop[kept] = at + 1, end
                kept += at + 1 < end
            active = kept
        frame_offsets[num_frames] = count
    return pair.base, frame_offsets.base, pair_label.base[:count]


def number_by_pdf(
    const int[::1] frame_offsets, const int[::1] label, const int[::1] pdf_of_label, int num_pdfs, const int[::1] frames
):
    cdef int[::1] pdf_offsets = np.zeros(num_pdfs + 1, np.int32)
    cdef vector[int] latest_row = vector[int](num_pdfs, -1), next_cell = vector[int](num_pdfs, 0)
    cdef int row, pair, pdf, cell, num_entries = 0, extras = 0
    cdef bint is_first
    with nogil:
        for row in range(frames.shape[0]):
            for pair in range(frame_offsets[frames[row]], frame_offsets[frames[row] + 1]):
                pdf = pdf_of_label[label[pair]]
                pdf_offsets[pdf + 1] += latest_row[pdf] != row
                latest_row[pdf] = row
                num_entries += 1
        for pdf in range(num_pdfs):
            next_cell[pdf], latest_row[pdf] = pdf_offsets[pdf], -1
            pdf_offsets[pdf + 1] += pdf_offsets[pdf]
    cdef int num_cells = pdf_offsets[num_pdfs]
    cdef int[::1] entry = np.full(label.shape[0], num_entries, np.int32), cell_row = np.empty(num_cells, np.int32)
    cdef int[::1] extra_cell = np.empty(num_entries - num_cells + 1, np.int32)
    with nogil:
        for row in range(frames.shape[0]):
            for pair in range(frame_offsets[frames[row]], frame_offsets[frames[row] + 1]):
                pdf = pdf_of_label[label[pair]]
                is_first = latest_row[pdf] != row
                next_cell[pdf] += is_first
                cell = next_cell[pdf] - 1
                latest_row[pdf], cell_row[cell], extra_cell[extras] = row, row, cell
                entry[pair] = cell if is_first else num_cells + extras
                extras += not is_first
    return entry.base, extra_cell.base[:extras], pdf_offsets.base, cell_row.base
