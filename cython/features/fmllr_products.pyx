"""Checks shapes, drops the GIL and calls the vector loop in fmllr_products.h."""

cdef extern from "fmllr_products.h" nogil:
    cdef struct Task "fmllr::Task":
        int frames, dim
        const float *features
        const float *precisions
        double *sums

    bint cpu_supports "simd::supports"(int lanes)
    void run "fmllr::add_products"(const Task &task, int lanes) except +


def add_products(int lanes, const float[:, ::1] features, const float[:, ::1] precisions, double[:, ::1] sums):
    """Adds the lower triangle of `precisions[t, i] * x x'` to `sums[i]`, where x is `features[t]` with a 1 appended.

    `features` and `precisions` are (frames, dim), and are only read. A frame whose first precision is 0 is passed over.
    """
    cdef int frames = features.shape[0], dim = features.shape[1]
    if (precisions.shape[0], precisions.shape[1]) != (frames, dim) or not cpu_supports(lanes):
        raise ValueError("need a precision for each feature, and a kernel that this CPU has")
    if (sums.shape[0], sums.shape[1]) != (dim, (dim + 1) * (dim + 2) // 2):
        raise ValueError("need a lower triangle for each dimension")
    with nogil:
        run(Task(frames, dim, &features[0, 0], &precisions[0, 0], &sums[0, 0]), lanes)
