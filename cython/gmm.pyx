"""Checks shapes, drops the GIL and calls the vector loops in gmm_simd.h."""

from libc.string cimport memset

import numpy as np


cdef extern from "gmm_simd.h" namespace "gmm" nogil:
    cdef struct Task:
        int dim, first_pdf, end_pdf
        const float *blocks
        const float *features
        const int *block_offsets
        const int *cell_offsets
        const int *cell_frame
        float *peak
        float *total
        const float *log_likelihoods
        const float *weights
        float min_weight
        const int *gaussian_offsets
        double *statistics

    bint cpu_supports "gmm::supports"(int lanes)
    void run(const Task &task, int lanes) except +


def supports(int lanes):
    return cpu_supports(lanes)


cdef Task describe(
    const float[:, :, ::1] blocks,
    const int[::1] block_offsets,
    const float[:, ::1] features,
    const int[::1] cell_offsets,
    const int[::1] cell_frame,
) except *:
    if not cpu_supports(blocks.shape[2]):
        raise ValueError(f"this CPU has no kernel of {blocks.shape[2]} lanes")
    if blocks.shape[1] != 1 + 2 * features.shape[1] or block_offsets.shape[0] != cell_offsets.shape[0]:
        raise ValueError("the model differs from the features in dimension, or from the cells in its number of pdfs")
    cdef Task task
    memset(&task, 0, sizeof(task))
    task.dim = features.shape[1]
    task.end_pdf = cell_offsets.shape[0] - 1
    task.blocks = &blocks[0, 0, 0]
    task.features = &features[0, 0]
    task.block_offsets = &block_offsets[0]
    task.cell_offsets = &cell_offsets[0]
    task.cell_frame = &cell_frame[0]
    return task


def score(blocks, block_offsets, features, cell_offsets, cell_frame):
    cdef Task task = describe(blocks, block_offsets, features, cell_offsets, cell_frame)
    cdef int lanes = blocks.shape[2]
    cdef float[::1] peak = np.empty(len(cell_frame), np.float32), total = np.empty(len(cell_frame), np.float32)
    task.peak, task.total = &peak[0], &total[0]
    with nogil:
        run(task, lanes)
    return peak.base, total.base


def accumulate(
    blocks,
    block_offsets,
    features,
    cell_offsets,
    cell_frame,
    const float[::1] log_likelihoods,
    const float[::1] weights,
    float min_weight,
    const int[::1] gaussian_offsets,
    double[:, ::1] statistics,
    int first_pdf,
    int end_pdf,
):
    cdef Task task = describe(blocks, block_offsets, features, cell_offsets, cell_frame)
    cdef int lanes = blocks.shape[2]
    if not log_likelihoods.shape[0] == weights.shape[0] == len(cell_frame):
        raise ValueError("need a log-likelihood and a weight for each cell")
    if statistics.shape[0] != gaussian_offsets[task.end_pdf] or statistics.shape[1] != blocks.shape[1]:
        raise ValueError("the statistics do not have the model's shape")
    if not 0 <= first_pdf <= end_pdf <= task.end_pdf:
        raise ValueError("no such pdfs")
    task.first_pdf, task.end_pdf = first_pdf, end_pdf
    task.log_likelihoods, task.weights, task.min_weight = &log_likelihoods[0], &weights[0], min_weight
    task.gaussian_offsets, task.statistics = &gaussian_offsets[0], &statistics[0, 0]
    with nogil:
        run(task, lanes)
