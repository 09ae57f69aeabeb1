"""Composes a lattice with a language model, which it sees as a deterministic automaton over words."""

from libc.math cimport INFINITY, M_LN10, isnan, llround
from libc.stdint cimport int64_t
from libc.string cimport memcpy
from libcpp.algorithm cimport lower_bound, sort
from libcpp.map cimport map
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.utility cimport pair
from libcpp.vector cimport vector

import numpy as np

from vectors cimport to_ints

cdef int END = -1  # the word that ends a sentence
cdef double GRID = 1e-5  # costs that round to the same multiple of this count as equal


cdef class Automaton:
    """Each kind only reads its arrays. It may number its states as it meets them, so threads cannot share one."""

    cdef readonly int start

    def step(self, int state, int word):
        """Returns the state after a word, and its cost, which is infinite if it is forbidden. Word -1 is the end."""
        cdef double cost = self.advance(&state, word)
        return state, cost

    cdef double advance(self, int *state, int word) except? -1 nogil:
        return INFINITY


cdef class BackOffArcs(Automaton):
    """A G.fst that backs off only for the words that a state lacks.

    Args:
        offsets: (states + 1,). Where each state's arcs begin.
        words, target, cost: (arcs,). Sorted by word within a state, so its back-off arc, with word 0, is first.
        final: (states,). The cost of ending there, or infinity.
        start: The start state.
    """

    cdef const int[::1] offsets, words, target
    cdef const double[::1] cost, final

    def __init__(self, offsets, words, target, cost, final, int start):
        self.offsets, self.words, self.target, self.cost, self.final = offsets, words, target, cost, final
        self.start = start

    cdef inline int first_arc(self, int state, int word) noexcept nogil:
        cdef int *words = <int *>&self.words[0]
        return lower_bound(words + self.offsets[state], words + self.offsets[state + 1], word) - words

    cdef inline bint is_arc(self, int arc, int state, int word) noexcept nogil:
        return arc < self.offsets[state + 1] and self.words[arc] == word

    cdef double advance(self, int *state, int word) except? -1 nogil:
        cdef double total = 0
        cdef int _, arc, here = state[0]
        for _ in range(self.final.shape[0]):  # a grammar's empty arcs may form a loop
            if word == END and self.final[here] < INFINITY:
                return total + self.final[here]
            arc = self.first_arc(here, word)
            if self.is_arc(arc, here, word):
                state[0] = self.target[arc]
                return total + self.cost[arc]
            arc = self.offsets[here]
            if not self.is_arc(arc, here, 0):
                break
            total, here = total + self.cost[arc], self.target[arc]
        return INFINITY


cdef class CheapestArcs(BackOffArcs):
    """Any G.fst, in which a sentence costs what its cheapest path does. The arguments are those of `BackOffArcs`.

    It is determinized on demand. A state is the set of G's states that the words so far lead to, each with what its
    best path costs beyond the words' costs.
    """

    cdef vector[vector[pair[int, double]]] subsets
    cdef unordered_map[string, int] numbers
    cdef unordered_map[int64_t, pair[int, double]] steps  # the target and cost, by state and word
    cdef vector[pair[int, double]] reached

    def __init__(self, offsets, words, target, cost, final, int start):
        super().__init__(offsets, words, target, cost, final, 0)
        self.reach(start, 0)
        self.close()

    cdef double advance(self, int *state, int word) except? -1 nogil:
        cdef int64_t key = <int64_t>state[0] << 32 | <unsigned>word
        cdef double cost
        if not self.steps.count(key):
            cost = self.follow(state[0], word)
            self.steps[key] = pair[int, double](self.close(), cost)
        state[0] = self.steps[key].first
        return self.steps[key].second

    cdef double follow(self, int state, int word) except? -1 nogil:
        """Fills `reached` with the states of G that a word leads to, and returns the word's cost."""
        cdef double least = INFINITY
        cdef int arc, i
        self.reached.clear()
        for member in self.subsets[state]:
            if word == END:
                least = min(least, member.second + self.final[member.first])
            arc = self.first_arc(member.first, word)
            while self.is_arc(arc, member.first, word):
                least = min(least, member.second + self.cost[arc])
                self.reach(self.target[arc], member.second + self.cost[arc])
                arc += 1
        for i in range(self.reached.size()):
            self.reached[i].second -= least
        return least

    cdef int reach(self, int state, double cost) except -1 nogil:
        """Returns whether this is the cheapest way to a state of G so far."""
        cdef int i
        for i in range(self.reached.size()):
            if self.reached[i].first == state:
                if cost >= self.reached[i].second:
                    return False
                self.reached[i].second = cost
                return True
        if cost < INFINITY:
            self.reached.push_back(pair[int, double](state, cost))
        return cost < INFINITY

    cdef int close(self) except -1 nogil:
        """Follows the arcs with no word from the states that were reached, and returns the number of that set."""
        cdef int i, arc, state, sweeps = 0
        cdef bint changed = True
        while changed and sweeps <= self.reached.size():  # more sweeps would only go round a loop of negative cost
            changed, sweeps, i = False, sweeps + 1, 0
            while i < self.reached.size():
                state = self.reached[i].first
                arc = self.offsets[state]
                while self.is_arc(arc, state, 0):
                    changed |= self.reach(self.target[arc], self.reached[i].second + self.cost[arc])
                    arc += 1
                i += 1
        sort(self.reached.begin(), self.reached.end())
        cdef string name
        cdef int64_t[2] rounded
        for member in self.reached:
            rounded[0], rounded[1] = member.first, llround(member.second / GRID)
            name.append(<char *>rounded, sizeof(rounded))
        if self.numbers.insert(pair[string, int](name, self.subsets.size())).second:
            self.subsets.push_back(self.reached)
        return self.numbers[name]


cdef struct Level:
    int64_t *keys
    const float *log_prob
    const float *back_off
    int64_t size


cdef struct History:
    int length, shorter  # in words; and the longest ending of it that is in the model, or -1
    int64_t index  # in its level
    int64_t first, end  # the n-grams that continue it
    float back_off


cdef class SortedNgrams(Automaton):
    """An n-gram model's own arrays. Whatever its keys hold, nothing outside the arrays is read.

    Args:
        levels: For each order its keys, log-probabilities and back-off weights, as in `lm.ngrams.Level`, in float32.
        ids: (labels,). The model's id for each word of a lattice, or -1.
        begin, end, unknown: The ids of the sentence marks, and of what stands for other words, or -1.
        forgets: Whether to drop an unknown word from the history, and the back-off weight of a history that nothing
            continues, as Kaldi does with a G.carpa.
    """

    cdef object arrays  # keeps them alive
    cdef vector[Level] levels
    cdef const int[::1] ids
    cdef int end, unknown
    cdef bint forgets
    cdef vector[History] histories  # by state, with the empty one first
    cdef unordered_map[int64_t, int] numbers  # by length and index
    cdef vector[pair[int, int64_t]] matches  # the length and index of each n-gram that ends with the latest word

    def __init__(self, levels, ids, int begin, int end, int unknown, bint forgets):
        cdef const int64_t[::1] keys
        cdef const float[::1] log_prob, back_off
        self.arrays, self.ids, self.end, self.unknown, self.forgets = levels, ids, end, unknown, forgets
        for keys, log_prob, back_off in levels:
            self.levels.push_back(Level(<int64_t *>&keys[0], &log_prob[0], &back_off[0], keys.shape[0]))
        self.histories.push_back(History(0, -1, 0, 0, self.levels[0].size, 0))
        self.look_up(0, begin)
        self.start = self.enter()

    cdef double advance(self, int *state, int word) except? -1 nogil:
        cdef int known = self.end if word == END else self.ids[word] if 0 <= word < self.ids.shape[0] else -1
        cdef double log_prob = self.look_up(state[0], known if known >= 0 else self.unknown)
        cdef int following = 0 if self.forgets and known < 0 else self.enter()
        while following and self.is_idle(self.histories[following]):
            following = self.histories[following].shorter
        state[0] = following
        return -M_LN10 * log_prob

    cdef inline bint is_idle(self, const History &history) noexcept nogil:
        """Whether every word costs the same after a history as after its ending."""
        return history.first == history.end and (self.forgets or history.back_off == 0)

    cdef double look_up(self, int state, int word) except? 1 nogil:
        """Returns a word's log-probability, and fills `matches`, longest first."""
        cdef double backed_off = 0, log_prob = -INFINITY
        cdef bint found = False
        cdef int64_t key, index
        cdef History *history
        cdef Level *level
        self.matches.clear()
        while state >= 0 and word >= 0:
            history = &self.histories[state]
            level, key = &self.levels[history.length], history.index << 32 | word
            index = lower_bound(level.keys + history.first, level.keys + history.end, key) - level.keys
            if index < history.end and level.keys[index] == key:
                if history.length + 1 < self.levels.size():
                    self.matches.push_back(pair[int, int64_t](history.length + 1, index))
                if not (found or isnan(level.log_prob[index])):
                    found, log_prob = True, backed_off + level.log_prob[index]
            backed_off += history.back_off
            state = history.shorter
        return log_prob

    cdef int enter(self) except -1 nogil:
        """Gives each of `matches` a state, and returns that of the longest."""
        cdef int i, length, state = 0
        cdef int64_t index, key, first, end
        cdef Level *level
        for i in range(<int>self.matches.size() - 1, -1, -1):
            length, index = self.matches[i].first, self.matches[i].second
            key = <int64_t>length << 32 | index
            if self.numbers.insert(pair[int64_t, int](key, self.histories.size())).second:
                level = &self.levels[length]
                first = lower_bound(level.keys, level.keys + level.size, index << 32) - level.keys
                end = lower_bound(level.keys + first, level.keys + level.size, index + 1 << 32) - level.keys
                self.histories.push_back(
                    History(length, state, index, first, end, self.levels[length - 1].back_off[index])
                )
            state = self.numbers[key]
        return state


def compose(
    const int[::1] order,
    const int[::1] source,
    const int[::1] target,
    const int[::1] word,
    int num_states,
    Automaton model not None,
    size_t max_arcs,
):
    """Splits a lattice's states by LM history, and finds each new arc's LM cost. Releases the GIL.

    Arcs that the LM forbids are dropped, so the result may have dead ends.

    Args:
        order: (useful arcs,), read. From `connect.connect_and_sort`, so the first leaves the start state.
        source, target: (arcs,), read. The states that each arc joins. A final weight is an arc to -1.
        word: (arcs,), read. 0 for none.
        num_states: Of the lattice.
        model: The LM.
        max_arcs: With more new arcs than this it gives up, and returns None.

    Returns:
        The number of new states, of which 0 is the start. Then four (new arcs,): the arc that each copies, its source
        and its target, int32; and its LM cost, float64.
    """
    cdef vector[map[int, int]] histories = vector[map[int, int]](num_states)  # LM state -> new state
    cdef vector[int] origin, new_source, new_target
    cdef vector[double] costs
    cdef Py_ssize_t i
    cdef int arc, state, following, count = 1
    cdef double cost
    histories[source[order[0]]][model.start] = 0
    with nogil:
        for i in range(order.shape[0]):
            if origin.size() > max_arcs:
                break
            arc = order[i]
            for history in histories[source[arc]]:
                state, cost, following = history.first, 0, -1
                if word[arc] > 0:
                    cost += model.advance(&state, word[arc])
                if target[arc] < 0:
                    cost += model.advance(&state, END)
                if not cost < INFINITY:
                    continue
                if target[arc] >= 0:
                    count += histories[target[arc]].insert(pair[int, int](state, count)).second
                    following = histories[target[arc]][state]
                origin.push_back(arc)
                new_source.push_back(history.second)
                new_target.push_back(following)
                costs.push_back(cost)
    if origin.size() > max_arcs:
        return None
    cdef double[::1] lm_costs = np.empty(costs.size())
    memcpy(&lm_costs[0], costs.data(), costs.size() * sizeof(double))
    return count, to_ints(origin), to_ints(new_source), to_ints(new_target), np.asarray(lm_costs)
