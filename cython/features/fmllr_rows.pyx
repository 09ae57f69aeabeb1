"""The row-by-row update of an fMLLR transform. features/fmllr.py has the auxiliary function that it maximises."""

from libc.math cimport copysign, sqrt
from libcpp.vector cimport vector


cdef inline double dot(const double *a, const double *b, Py_ssize_t size) noexcept nogil:
    """With several partial sums, so that each addition need not wait for the last."""
    cdef double[8] parts = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t i, j
    for i in range(size // 8):
        for j in range(8):
            parts[j] += a[8 * i + j] * b[8 * i + j]
    for i in range(size - size % 8, size):
        parts[0] += a[i] * b[i]
    return ((parts[0] + parts[4]) + (parts[2] + parts[6])) + ((parts[1] + parts[5]) + (parts[3] + parts[7]))


def update_rows(
    double[:, ::1] transform,
    double[:, ::1] cofactors,
    const double[:, :, ::1] inverses,
    const double[:, ::1] least_squares,
    double frames,
):
    """Gives each row of `transform`, (dim, dim + 1), in turn its best value given the others. It gives up the GIL.

    `cofactors`, (dim, dim), is the transposed inverse of its square part, and is kept so. `inverses`, (dim, dim + 1,
    dim + 1), has the inverse of each row's G, which is symmetric. `least_squares`, (dim, dim + 1), has each row's best
    value but for the determinant. Those two are only read.
    """
    cdef Py_ssize_t dim = transform.shape[0], row, i, j
    cdef vector[double] direction = vector[double](dim + 1)
    cdef double curvature, slope, step, scale
    cdef double *own
    with nogil:
        for row in range(dim):
            own = &cofactors[row, 0]
            direction.assign(dim + 1, 0)
            for i in range(dim):
                for j in range(dim + 1):
                    direction[j] += own[i] * inverses[row, i, j]

            # The step maximises frames * log |step * curvature + slope| - step² * curvature / 2. Of the two roots, the
            # better has the slope's sign.
            curvature, slope = dot(direction.data(), own, dim), dot(&least_squares[row, 0], own, dim)
            step = 2 * frames / (slope + copysign(sqrt(slope * slope + 4 * curvature * frames), slope))
            for j in range(dim + 1):
                transform[row, j] = least_squares[row, j] + step * direction[j]

            # The Sherman-Morrison formula.
            for j in range(dim):
                own[j] /= step * curvature + slope
            for i in range(dim):
                if i != row:
                    scale = dot(&transform[row, 0], &cofactors[i, 0], dim)
                    for j in range(dim):
                        cofactors[i, j] -= scale * own[j]
