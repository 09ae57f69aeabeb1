"""The loops over arcs that put HMMs into a graph. graph/hmms.py makes their tables, and says what they are for."""

from libcpp.map cimport map
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from vectors cimport to_floats, to_ints

# Where a step of an HMM begins or ends, if not at one of the HMM's own states.
cpdef enum:
    ENTRY = -1
    EXIT = -2

# The columns of a table of steps. INDEX is the place of the step's transition among those of its HMM state.
cdef enum:
    BEGIN, END, HMM_STATE, INDEX

cdef int UNSEEN = -1


cdef class Rewriter:
    """Makes one new FST from `fst`, which is only read. Call one method, once. It gives up the GIL.

    Both return each arc's source, target, input, output and weight, and the number of states that were added.
    """

    cdef const int[::1] source, target, ilabel, olabel
    cdef const float[::1] weight
    cdef int start, num_states, num_added

    cdef vector[int] out_source, out_target, out_ilabel, out_olabel
    cdef vector[float] out_weight

    def __init__(self, fst):
        self.source, self.target, self.ilabel, self.olabel = fst.source, fst.target, fst.ilabel, fst.olabel
        self.start, self.num_states, self.weight = fst.start, fst.num_states, fst.weight

    def expand(
        self,
        const int[::1] entry,
        const int[:, ::1] first_id,
        const int[::1] num_inner_states,
        const int[::1] step_offsets,
        const int[:, ::1] steps,
        const double[::1] step_cost,
        const double[::1] cost_of_id,
    ):
        """By arc, `entry` is its HMM, or 0 to keep the arc; and `first_id` has the first transition-id of each HMM
        state, or 0 if that does not emit. HMM h has `num_inner_states[h]`, and the rows of `steps` from
        `step_offsets[h]` up to `step_offsets[h + 1]`. A step costs its `step_cost` if it has no transition-id.
        """
        cdef int arc, step, inner, begin, end, label
        cdef double cost
        with nogil:
            for arc in range(entry.shape[0]):
                inner = self.add_states(num_inner_states[entry[arc]])
                for step in range(step_offsets[entry[arc]], step_offsets[entry[arc] + 1]):
                    label, cost = first_id[arc, steps[step, HMM_STATE]], step_cost[step]
                    if label:
                        label += steps[step, INDEX]
                        cost = cost_of_id[label]
                    elif entry[arc] == 0:
                        label = self.ilabel[arc]
                    begin, end = steps[step, BEGIN], steps[step, END]
                    end = self.target[arc] if end == EXIT else inner + end
                    if begin == ENTRY:
                        self.add_arc(self.source[arc], end, label, self.olabel[arc], self.weight[arc] + cost)
                    else:
                        self.add_arc(inner + begin, end, label, 0, cost)
        return self.result()

    def add_self_loops(self, const int[::1] self_loop, const double[::1] leave_cost, const double[::1] loop_cost):
        """The arrays are by transition-id: the loop of the HMM state that it leaves, or 0; the cost of leaving that
        state; and its cost if it is itself a loop.
        """
        cdef vector[int] loop_at  # by state, the loop that every arc into it needs; 0 if they differ
        cdef map[pair[int, int], int] detours  # by target and loop, the state in between
        cdef pair[int, int] detour
        cdef int arc, state, label, loop
        with nogil:
            loop_at.assign(self.num_states, UNSEEN)
            loop_at[self.start] = 0
            for arc in range(self.source.shape[0]):
                state, loop = self.target[arc], self_loop[self.ilabel[arc]]
                loop_at[state] = loop if loop_at[state] == UNSEEN or loop_at[state] == loop else 0

            for arc in range(self.source.shape[0]):
                state, label = self.target[arc], self.ilabel[arc]
                loop = self_loop[label]
                if loop != loop_at[state]:
                    detour = pair[int, int](state, loop)
                    if not detours.count(detour):
                        detours[detour] = self.add_states(1)
                        loop_at.push_back(loop)
                        self.add_arc(detours[detour], state, 0, 0, 0)
                    state = detours[detour]
                self.add_arc(self.source[arc], state, label, self.olabel[arc], self.weight[arc] + leave_cost[label])

            for state in range(loop_at.size()):
                if loop_at[state] > 0:
                    self.add_arc(state, state, loop_at[state], 0, loop_cost[loop_at[state]])
        return self.result()

    cdef int add_states(self, int count) noexcept nogil:
        """Returns the first of them."""
        self.num_added += count
        return self.num_states + self.num_added - count

    cdef int add_arc(self, int source, int target, int ilabel, int olabel, double weight) except -1 nogil:
        self.out_source.push_back(source)
        self.out_target.push_back(target)
        self.out_ilabel.push_back(ilabel)
        self.out_olabel.push_back(olabel)
        self.out_weight.push_back(<float>weight)
        return 0

    cdef result(self):
        labels = to_ints(self.out_ilabel), to_ints(self.out_olabel)
        return to_ints(self.out_source), to_ints(self.out_target), *labels, to_floats(self.out_weight), self.num_added
