"""Composes a lexicon with one transcript, and gives each phone its context, in a single traversal.

A graph is made for every utterance that is aligned, and OpenFst's general operations would take longer than the search.
"""

from cython.operator cimport dereference
from libc.math cimport INFINITY
from libcpp.algorithm cimport lower_bound
from libcpp.map cimport map
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from vectors cimport to_floats, to_ints

# A state of the result is a list: a state of the lexicon, the number of words said, and the latest phones, one fewer
# than the width of a context. A phone's HMM is due once its right context has been read. So past the lexicon's end,
# the state is ENDED and phone 0 is read until no HMM is due.
cdef enum:
    LEXICON_STATE, WORDS_SAID, PHONES
cdef int ENDED = -1


cdef class TranscriptGraph:
    """The lexicon's arcs from state s are `offsets[s]` up to `offsets[s + 1]` of `phone`, `word`, `weight` and
    `target`, in order of word. `final` has a cost for each state. `words` are above 0. All are only read.

    A context has `width` phones, and the one at `centre` is its own.
    """

    cdef const int[::1] offsets, phone, word, target, words
    cdef const float[::1] weight, final
    cdef int start, width, centre

    cdef vector[vector[int]] states
    cdef map[vector[int], int] number_of
    cdef vector[int] out_source, out_target, out_word, out_contexts
    cdef vector[float] out_weight, out_final

    def __init__(self, int start, offsets, phone, word, weight, target, final, int width, int centre, words):
        self.offsets, self.phone, self.word, self.weight, self.target = offsets, phone, word, weight, target
        self.start, self.final, self.width, self.centre, self.words = start, final, width, centre, words

    def run(self):
        """Returns each arc's source, target, word and weight, each state's final cost, and each arc's context.

        The contexts are int32 of shape (arcs, width), with 0 at the centre if the arc has no HMM. State 0 is the start.
        It gives up the GIL.
        """
        cdef vector[int] state = vector[int](PHONES + self.width - 1)
        state[LEXICON_STATE] = self.start
        with nogil:
            self.number(state)
            while self.out_final.size() < self.states.size():
                state = self.states[self.out_final.size()]
                self.out_final.push_back(self.expand(state))
        arcs = to_ints(self.out_source), to_ints(self.out_target), to_ints(self.out_word), to_floats(self.out_weight)
        return *arcs, to_floats(self.out_final), to_ints(self.out_contexts).reshape(-1, self.width)

    cdef float expand(self, const vector[int] &state) except? -1 nogil:
        """Adds the state's arcs, and returns its final cost."""
        cdef int here = state[LEXICON_STATE], said = state[WORDS_SAID], i
        if here != ENDED:
            self.follow(state, 0, said)
            if said < self.words.shape[0]:
                self.follow(state, self.words[said], said + 1)
            if said < self.words.shape[0] or self.final[here] == INFINITY:
                return INFINITY
        cdef float cost = 0 if here == ENDED else self.final[here]
        for i in range(PHONES + self.centre, state.size()):
            if state[i]:
                self.add_arc(state, ENDED, said, 0, True, 0, cost)
                return INFINITY
        return cost

    cdef int follow(self, const vector[int] &state, int word, int said) except -1 nogil:
        """Adds an arc for each of the lexicon's that has this word."""
        cdef int *first = <int *>&self.word[0]
        cdef int end = self.offsets[state[LEXICON_STATE] + 1]
        cdef int arc = lower_bound(first + self.offsets[state[LEXICON_STATE]], first + end, word) - first
        while arc < end and self.word[arc] == word:
            self.add_arc(state, self.target[arc], said, self.phone[arc], self.phone[arc] > 0, word, self.weight[arc])
            arc += 1
        return 0

    cdef int add_arc(
        self, vector[int] state, int lexicon_state, int said, int phone, bint reads_phone, int word, float weight
    ) except -1 nogil:
        state[LEXICON_STATE], state[WORDS_SAID] = lexicon_state, said
        if reads_phone:
            state.push_back(phone)
            self.out_contexts.insert(self.out_contexts.end(), state.begin() + PHONES, state.end())
            state.erase(state.begin() + PHONES)
        else:
            self.out_contexts.resize(self.out_contexts.size() + self.width)
        self.out_source.push_back(self.out_final.size())
        self.out_target.push_back(self.number(state))
        self.out_word.push_back(word)
        self.out_weight.push_back(weight)
        return 0

    cdef int number(self, const vector[int] &state) except -1 nogil:
        entry = self.number_of.insert(pair[vector[int], int](state, self.states.size())).first
        cdef int number = dereference(entry).second
        if number == <int>self.states.size():
            self.states.push_back(state)
        return number
