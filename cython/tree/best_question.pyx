"""Finds the question that best splits a node of a phonetic decision tree."""

from libc.math cimport log
from libcpp.vector cimport vector


cdef double log_likelihood(const double *sums, Py_ssize_t dim, double floor) noexcept nogil:
    """As in tree/statistics.py, less a constant per frame. Logarithms are slow, so the variances are multiplied."""
    cdef double share = 1 / sums[0], product = 1, total = 0, mean, variance
    cdef Py_ssize_t d
    for d in range(dim):
        mean = share * sums[1 + d]
        variance = share * sums[1 + dim + d] - mean * mean
        if variance < floor:
            total += variance / floor - 1
            variance = floor
        product *= variance
        if not 1e-100 < product < 1e100:
            total += log(product)
            product = 1
    return -0.5 * sums[0] * (total + log(product))


cdef inline void add(double *into, const double *row, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(width):
        into[i] += row[i]


def best_question(
    const float[:, ::1] sums,
    const int[::1] rows,
    const int[:] value,
    const unsigned char[:, ::1] answers,
    double variance_floor,
):
    """Returns the largest gain in log-likelihood and its question, or (0, -1) if none gains. It gives up the GIL.

    The node has the events in `rows`. An event has a row in `sums`, with its count and its sums of x and x squared, and
    a `value`, which the questions are about. `answers[question, value]` is 1 for yes. All are only read, and the caller
    has checked that `rows` and `value` are in range.
    """
    cdef Py_ssize_t width = sums.shape[1], dim = width // 2, i, j, question, best = -1, num_yes
    cdef vector[int] place_of = vector[int](answers.shape[1], -1), present
    cdef vector[double] by_value, total = vector[double](width), yes, no = vector[double](width)
    cdef double best_gain = 0, whole, gain
    cdef double *into
    cdef const float *row
    with nogil:
        for i in range(rows.shape[0]):
            if place_of[value[rows[i]]] < 0:
                place_of[value[rows[i]]] = present.size()
                present.push_back(value[rows[i]])
                by_value.resize(present.size() * width)
            into, row = &by_value[place_of[value[rows[i]]] * width], &sums[rows[i], 0]
            for j in range(width):
                into[j] += row[j]
        for i in range(present.size()):
            add(total.data(), &by_value[i * width], width)
        whole = log_likelihood(total.data(), dim, variance_floor)

        for question in range(answers.shape[0]):
            num_yes = 0
            for i in range(present.size()):
                num_yes += answers[question, present[i]]
            if not 0 < num_yes < <Py_ssize_t>present.size():
                continue
            yes.assign(width, 0)
            for i in range(present.size()):
                if answers[question, present[i]]:
                    add(yes.data(), &by_value[i * width], width)
            for j in range(width):
                no[j] = total[j] - yes[j]
            gain = log_likelihood(yes.data(), dim, variance_floor) + log_likelihood(no.data(), dim, variance_floor)
            if gain - whole > best_gain:
                best_gain, best = gain - whole, question
    return best_gain, best
