"""The lines of n-grams in an ARPA file. The loops hold the GIL: Python converts the rarer forms of number."""

from libc.math cimport fabs, floor
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp
from libcpp.string cimport string
from libcpp.vector cimport vector

import numpy as np

cdef enum:
    EXACT_DIGITS = 15  # a double holds any whole number of so many
    SHOWN_DIGITS = 7

cdef double[EXACT_DIGITS + 1] POWERS = [float(f"1e{n}") for n in range(int(EXACT_DIGITS) + 1)]
cdef uint64_t SCRAMBLE = 0x9E3779B97F4A7C15  # 2 ** 64 over the golden ratio
cdef double TOO_LARGE = 1e30  # for a logarithm


cdef struct Field:
    const char *start
    Py_ssize_t size


cdef struct Slot:
    uint64_t head  # the word's first 8 bytes, which spare most searches a look at the word itself
    int size  # 0 if the slot is empty
    int id


cdef class Vocabulary:
    """Numbers words in the order in which they are first seen. It misses the cache less often than a dict."""

    cdef list words  # as bytes, by id
    cdef vector[Slot] slots  # a hash table, at most half full, whose size is a power of 2

    def __cinit__(self, first):
        cdef bytes word
        self.words = []
        self.slots.resize(4)
        for word in first:
            self.number(Field(word, len(word)))

    def __iter__(self):
        return iter(self.words)

    cdef int number(self, Field word) except -1:
        cdef Slot *slot = self.find(word)
        if slot.size:
            return slot.id
        slot[0] = Slot(head_of(word), word.size, len(self.words))
        self.words.append(word.start[:word.size])
        if 2 * len(self.words) > self.slots.size():
            self.grow()
        return len(self.words) - 1

    cdef Slot *find(self, Field word) except NULL:
        """Returns the word's slot, or the empty one that it would take."""
        cdef uint64_t head = head_of(word), at = head
        cdef Py_ssize_t n
        cdef Slot *slot
        for n in range(8, word.size):
            at = at * SCRAMBLE + word.start[n]
        at = (at ^ at >> 32) * SCRAMBLE >> 32
        while True:
            slot = &self.slots[at & (self.slots.size() - 1)]
            if not slot.size or slot.head == head and slot.size == word.size and (
                word.size <= 8 or memcmp(<const char *><bytes>self.words[slot.id], word.start, word.size) == 0
            ):
                return slot
            at += 1

    cdef int grow(self) except -1:
        cdef vector[Slot] old
        cdef bytes word
        old.resize(2 * self.slots.size())
        old.swap(self.slots)
        for slot in old:
            if slot.size:
                word = self.words[slot.id]
                self.find(Field(word, slot.size))[0] = slot
        return 0


cdef inline uint64_t head_of(Field word) noexcept:
    cdef uint64_t head = 0
    cdef Py_ssize_t n
    for n in range(min(word.size, 8)):
        head = head << 8 | <unsigned char>word.start[n]
    return head


def parse_ngrams(bytes block not None, Py_ssize_t order, Vocabulary vocabulary not None):
    """Parses lines of a log-probability, `order` words and perhaps a back-off weight. Blank lines are skipped.

    Args:
        block: The lines.
        order: At least 1.
        vocabulary: Numbers the words, and gains those that it lacks.

    Returns:
        The words, (n-grams, order) int32; the log-probabilities and the back-off weights, (n-grams,) float64; and the
        index of the faulty line at which it stopped, or -1.
    """
    if order < 1:
        raise ValueError("the order is not positive")
    cdef const char *at = block
    cdef const char *end = at + len(block)
    cdef Py_ssize_t most = min(block.count(b"\n"), len(block) // (2 * order + 1)) + 1
    cdef Py_ssize_t count = 0, line = 0, fault = -1, n
    cdef int[:, ::1] words = np.empty((most, order), np.int32)
    cdef double[::1] log_prob = np.empty(most), back_off = np.empty(most)
    cdef vector[Field] fields
    while at < end:
        at = split_line(at, end, fields)
        if not fields.empty():
            if not order + 1 <= fields.size() <= order + 2:
                fault = line
                break
            log_prob[count] = number(fields[0])
            back_off[count] = number(fields.back()) if fields.size() == order + 2 else 0
            if not (log_prob[count] < TOO_LARGE and back_off[count] < TOO_LARGE):
                fault = line
                break
            for n in range(1, order + 1):
                words[count, n - 1] = vocabulary.number(fields[n])
            count += 1
        line += 1
    return words.base[:count], log_prob.base[:count], back_off.base[:count], fault


cdef inline bint is_space(char each) noexcept:
    return each == c" " or c"\t" <= each <= c"\r"


cdef const char *split_line(const char *at, const char *end, vector[Field] &fields) except NULL:
    """Returns the start of the next line."""
    cdef const char *start
    fields.clear()
    while at < end and at[0] != c"\n":
        start = at
        while at < end and not is_space(at[0]):
            at += 1
        if at > start:
            fields.push_back(Field(start, at - start))
        else:
            at += 1
    return at + (at < end)


cdef double number(Field field) except? -1e300:
    """Gives what `float` does, or TOO_LARGE if it is no number. A short decimal needs only one, exact, division."""
    cdef bint negative = field.start[0] == c"-"
    cdef Py_ssize_t at, digits = 0, point = -1
    cdef int64_t whole = 0
    for at in range(negative, field.size):
        if c"0" <= field.start[at] <= c"9" and digits < EXACT_DIGITS:
            whole, digits = 10 * whole + (field.start[at] - c"0"), digits + 1
        elif field.start[at] == c"." and point < 0:
            point = digits
        else:
            digits = 0
            break
    if digits:
        return (-1.0 if negative else 1.0) * whole / POWERS[digits - point if point >= 0 else 0]
    try:
        return float(field.start[:field.size])
    except ValueError:
        return TOO_LARGE


def format_ngrams(list spellings, const int[:, ::1] words, const double[::1] log_prob, const double[::1] back_off):
    """Writes a line for each n-gram, with tabs around its words. A back-off weight of 0 is left out.

    Args:
        spellings: Each word as bytes, by id.
        words: (n-grams, order), read.
        log_prob, back_off: (n-grams,), read.

    Raises:
        ValueError: If shapes disagree, or an id is out of range.
    """
    if not words.shape[0] == log_prob.shape[0] == back_off.shape[0]:
        raise ValueError("the arrays do not agree in shape")
    cdef string text
    cdef bytes word
    cdef Py_ssize_t row, n
    for row in range(words.shape[0]):
        append_number(text, log_prob[row])
        for n in range(words.shape[1]):
            if not 0 <= words[row, n] < len(spellings):
                raise ValueError("a word's id is out of range")
            word = spellings[words[row, n]]
            text.push_back(c" " if n else c"\t")
            text.append(<const char *>word, <size_t>len(word))
        if back_off[row] != 0:
            text.push_back(c"\t")
            append_number(text, back_off[row])
        text.push_back(c"\n")
    return <bytes>text


cdef int append_number(string &text, double value) except -1:
    """Appends what the format %.7g gives. Python takes those that need an exponent or are close to a tie."""
    cdef int decimals = 0
    while decimals <= SHOWN_DIGITS + 3 and fabs(value) * POWERS[decimals] < POWERS[SHOWN_DIGITS - 1]:
        decimals += 1
    cdef double scaled = fabs(value) * POWERS[decimals], rounded = floor(scaled + 0.5)
    if not (decimals <= SHOWN_DIGITS + 3 and rounded < POWERS[SHOWN_DIGITS] and fabs(scaled - rounded) < 0.499999):
        text.append(<string>format(value, ".7g").encode())
        return 0
    cdef int digits = <int>rounded, at = 16
    cdef char[16] shown
    while decimals and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    while digits or decimals >= 0:
        at -= 1
        shown[at], digits, decimals = c"0" + digits % 10, digits // 10, decimals - 1
        if decimals == 0:
            at -= 1
            shown[at] = c"."
    if value < 0:
        text.push_back(c"-")
    text.append(&shown[at], <size_t>(16 - at))
    return 0
