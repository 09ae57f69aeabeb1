"""Forward-backward over the states of one phone HMM, for many (model, start, end) units.

Probabilities are kept as they are, not as logs, and rescaled when they get small.
"""

from libc.math cimport log
from libcpp.vector cimport vector

import numpy as np

from prefetch cimport prefetch

cdef double SMALL = 1e-30, SMALLEST = 1e-300


cdef struct Transition:
    int source, target, id
    double probability


cdef class Trellis:
    """The state trellises of a batch's units. The constructor holds the GIL, and only sets up.

    The arrays are only read. All but the last two are the fields of a `lattice.realign.Realigned`.

    Args:
        model: (units,). Each unit's phone HMM.
        length: (units,). Its number of frames.
        state_offsets: (units + 1,). Where its states begin in `first_cell`.
        first_cell: (state_offsets[-1],). Each state's cell at the unit's first frame. Those of later frames follow it.
        transition_offsets: (models + 1,). Where each HMM's transitions begin.
        transitions: (transition_offsets[-1], 3). Rows of source state, target state and transition-id. The target
            after the last state is the exit.
        probability: (transition-ids + 1,). Of each transition, not as a log.
        emission: (cells,). Each cell's likelihood, not as a log.
    """

    cdef const int[::1] model, length, state_offsets, first_cell, transition_offsets
    cdef const double[::1] emission
    cdef vector[Transition] transitions
    cdef Py_ssize_t largest

    def __init__(
        self,
        const int[::1] model,
        const int[::1] length,
        const int[::1] state_offsets,
        const int[::1] first_cell,
        const int[::1] transition_offsets,
        const int[:, ::1] transitions,
        const double[::1] probability,
        const double[::1] emission,
    ):
        self.model, self.length, self.state_offsets, self.first_cell = model, length, state_offsets, first_cell
        self.transition_offsets, self.emission = transition_offsets, emission
        cdef Py_ssize_t i
        for i in range(transitions.shape[0]):
            self.transitions.push_back(
                Transition(transitions[i, 0], transitions[i, 1], transitions[i, 2], probability[transitions[i, 2]])
            )
        self.largest = (np.max(length) + 1) * (np.diff(state_offsets).max() + 1)

    cdef inline double forward(self, Py_ssize_t unit, double *reach, double *alpha) noexcept nogil:
        """Fills a row per frame: `reach` before the frame is emitted, `alpha` after. The last column is the exit."""
        cdef const int *cell = &self.first_cell[self.state_offsets[unit]]
        cdef int states = self.state_offsets[unit + 1] - self.state_offsets[unit]
        cdef Transition *first = &self.transitions[0] + self.transition_offsets[self.model[unit]]
        cdef Transition *last = &self.transitions[0] + self.transition_offsets[self.model[unit] + 1]
        cdef Transition *step
        cdef int frame, state
        cdef double total, log_scale = 0
        if states == 0:
            return 0
        for state in range((self.length[unit] + 1) * (states + 1)):
            reach[state] = 0
        reach[0] = 1
        for frame in range(self.length[unit]):
            total = 0
            for state in range(states):
                alpha[state] = reach[state] * self.emission[cell[state] + frame]
                total += alpha[state]
            if 0 < total < SMALL:
                log_scale += log(total)
                for state in range(states):
                    alpha[state] /= total
            reach += states + 1
            step = first
            while step < last:
                reach[step.target] += alpha[step.source] * step.probability
                step += 1
            alpha += states + 1
        return log_scale + log(max(reach[states], SMALLEST))

    cdef inline void fetch(self, Py_ssize_t unit, const void *by_cell, Py_ssize_t item_size) noexcept nogil:
        """Brings the values of a unit's cells into cache. Units go by time and cells by pdf, so they lie far apart."""
        cdef const char *run
        cdef int state
        for state in range(self.state_offsets[unit], self.state_offsets[unit + 1]):
            run = <const char *>by_cell + self.first_cell[state] * item_size
            prefetch(run)
            prefetch(run + (self.length[unit] - 1) * item_size)

    def log_totals(self):
        """Returns the log of each unit's sum over state paths, (units,) float64. Releases the GIL.

        It is 0 for a unit with no states, and very low but finite for one that no path fits.
        """
        cdef double[::1] totals = np.empty(self.model.shape[0])
        cdef vector[double] reach = vector[double](self.largest), alpha = vector[double](self.largest)
        cdef Py_ssize_t unit
        with nogil:
            for unit in range(self.model.shape[0]):
                self.fetch(min(unit + 2, self.model.shape[0] - 1), &self.emission[0], sizeof(double))
                totals[unit] = self.forward(unit, reach.data(), alpha.data())
        return totals.base

    def frame_posteriors(self, const double[::1] weights, double least, int num_ids):
        """Shares each unit's weight among its cells and transitions, by their posteriors. Releases the GIL.

        Args:
            weights: (units,), read. Positive for the numerator, and negative for the denominator.
            least: Units whose weight is no larger than this in magnitude are left out.
            num_ids: The length of `probability`, or 0 not to count transitions.

        Returns:
            The occupancies of cells, (2, cells) float32, and of transition-ids, (2, num_ids) float64. Row 0 is the
            numerator's and row 1 the denominator's. Neither is negative.
        """
        cdef float[:, ::1] cells = np.zeros((2, self.emission.shape[0]), np.float32)
        cdef double[:, ::1] counts = np.zeros((2, num_ids))
        cdef vector[double] reach = vector[double](self.largest), alpha = vector[double](self.largest)
        cdef vector[double] occupancy = vector[double](self.largest), ratio = vector[double](self.largest)
        cdef const Py_ssize_t[::1] units = np.flatnonzero(np.abs(weights) > least)
        cdef Py_ssize_t place, unit, following, i
        cdef int states, state, frame, side
        cdef const int *cell
        cdef const double *reached
        cdef Transition *step
        cdef double flow
        with nogil:
            for place in range(units.shape[0]):
                unit, following = units[place], units[min(place + 1, units.shape[0] - 1)]
                self.fetch(following, &self.emission[0], sizeof(double))
                self.fetch(following, &cells[1 if weights[following] < 0 else 0, 0], sizeof(float))
                states = self.state_offsets[unit + 1] - self.state_offsets[unit]
                if states == 0:
                    continue
                self.forward(unit, reach.data(), alpha.data())
                cell = &self.first_cell[self.state_offsets[unit]]
                side = 1 if weights[unit] < 0 else 0
                for state in range(states):
                    occupancy[state] = 0
                occupancy[states] = abs(weights[unit])
                # Each state hands its occupancy back to the ways into it, in proportion to what they brought.
                for frame in range(self.length[unit] - 1, -1, -1):
                    reached = &reach[(frame + 1) * (states + 1)]
                    for state in range(states + 1):
                        ratio[state], occupancy[state] = occupancy[state] / max(reached[state], SMALLEST), 0
                    for i in range(
                        self.transition_offsets[self.model[unit]], self.transition_offsets[self.model[unit] + 1]
                    ):
                        step = &self.transitions[i]
                        flow = alpha[frame * (states + 1) + step.source] * step.probability * ratio[step.target]
                        occupancy[step.source] += flow
                        if num_ids:
                            counts[side, step.id] += flow
                    for state in range(states):
                        cells[side, cell[state] + frame] += <float>(occupancy[state] + SMALL)
        return cells.base, counts.base
