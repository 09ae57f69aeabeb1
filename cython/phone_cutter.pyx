"""Cuts lattices into arcs of one phone each, and numbers the distinct segments under those arcs.

An arc of a Kaldi lattice starts and ends anywhere within phones. So each input state becomes one node per *pending*
string: the transition-ids of the phone that is under way there. The node stands at the time when that phone began.
An input arc in which no phone ends becomes an arc with the empty segment, number 0.

Arcs come out in topological order: all that enter a node before any that leaves it.
"""

from libc.stdint cimport uint64_t
from libc.string cimport memcmp
from libcpp.vector cimport vector

from vectors cimport to_ints


cdef struct Pending:
    int node
    int begin, length  # within `pool`
    int exit  # the exit transition, if the string holds one
    int next  # another pending string at the same state, or -1


cdef class PhoneCutter:
    cdef const int[::1] after_exit
    cdef const int[::1] phone
    cdef Py_ssize_t budget
    cdef const char *fault

    # The segments, with a chained hash table over them.
    cdef vector[int] start, offsets, ids, buckets, chain

    # The lattice being cut.
    cdef vector[Pending] pending
    cdef vector[int] first_pending, time, pool, joined
    cdef vector[int] source, target, segment, origin
    cdef int num_nodes

    def __init__(self, const int[::1] after_exit, const int[::1] phone, Py_ssize_t num_ids, Py_ssize_t budget):
        self.after_exit, self.phone, self.budget = after_exit, phone, budget
        self.buckets.assign(1 << (num_ids // 8 + 1).bit_length(), 0)
        self.ids.reserve(num_ids)
        self.start.assign(1, 0)
        self.chain.assign(1, 0)
        self.offsets.assign(2, 0)

    def segments(self):
        return to_ints(self.start), to_ints(self.offsets), to_ints(self.ids)

    def cut(
        self,
        const int[::1] order,
        const int[::1] source,
        const int[::1] target,
        const int[::1] offsets,
        const int[::1] ids,
        int num_states,
    ):
        cdef Py_ssize_t i
        cdef int arc, state, item, end = num_states
        cdef unsigned largest = 0
        with nogil:
            for i in range(ids.shape[0]):
                largest = max(largest, <unsigned>ids[i] - 1)
            if largest >= self.phone.shape[0] - 1:
                self.fault = "it has a transition-id that the model lacks, so it comes from another tree"
            self.reset(num_states + 1, source[order[0]])
            for i in range(order.shape[0]):
                if self.fault:
                    break
                arc = order[i]
                state = end if target[arc] < 0 else target[arc]
                self.cut_arc(arc, source[arc], state, &ids[0] + offsets[arc], offsets[arc + 1] - offsets[arc])

            # Whatever is pending at the end is the last phone, whole or not.
            item = self.first_pending[end]
            while item >= 0 and not self.fault:
                self.join(item, NULL, 0)
                self.emit(self.pending[item].node, self.num_nodes, self.intern_joined(self.time[end]), -1)
                item = self.pending[item].next
        if self.fault:
            raise ValueError(self.fault.decode())
        arcs = to_ints(self.source), to_ints(self.target), to_ints(self.segment), to_ints(self.origin)
        return *arcs, self.num_nodes + 1, self.time[end]

    cdef int reset(self, int num_states, int start) except -1 nogil:
        self.pending.clear()
        self.pool.clear()
        self.source.clear()
        self.target.clear()
        self.segment.clear()
        self.origin.clear()
        self.first_pending.assign(num_states, -1)
        self.time.assign(num_states, -1)
        self.time[start] = self.num_nodes = 0
        return self.node_at(start, NULL, 0, 0)

    cdef int cut_arc(self, int arc, int state, int following, const int *ids, int length) except -1 nogil:
        cdef int now = self.time[state], item = self.first_pending[state]
        cdef int head, exit, node = -1, node_head = -1
        if self.time[following] >= 0 and self.time[following] != now + length:
            self.fault = "its paths differ in length"
        self.time[following] = now + length
        while item >= 0 and not self.fault:
            exit = self.pending[item].exit
            head = self.phone_end(ids, 0, length, &exit)
            self.join(item, ids, head)
            if head == length:
                self.emit(
                    self.pending[item].node, self.node_at(following, self.joined.data(), self.joined.size(), exit), 0, arc
                )
            else:
                # What follows the first phone's end is the same for every pending string, and is cut just once: after
                # the arcs that lead into it, to keep them in order.
                if head != node_head:
                    if node_head >= 0:
                        self.cut_rest(node, following, ids, node_head, length, now)
                    node, node_head = self.node_after(following, ids, head, length), head
                self.emit(self.pending[item].node, node, self.intern_joined(now + head), arc)
            item = self.pending[item].next
        if node_head >= 0:
            self.cut_rest(node, following, ids, node_head, length, now)
        return 0

    cdef int cut_rest(self, int node, int following, const int *ids, int begin, int length, int now) except -1 nogil:
        """Emits the whole phones in ids[begin:length], starting from `node`."""
        cdef int exit = 0, next_exit, next_end, next_node
        cdef int end = self.phone_end(ids, begin, length, &exit)
        while end < length:
            next_exit = 0
            next_end = self.phone_end(ids, end, length, &next_exit)
            if next_end < length:
                next_node = self.new_node()
            else:
                next_node = self.node_at(following, ids + end, length - end, next_exit)
            self.emit(node, next_node, self.intern(now + begin, ids + begin, end - begin), -1)
            node, begin, end = next_node, end, next_end
        return 0

    cdef int node_after(self, int following, const int *ids, int begin, int length) except -1 nogil:
        """The node for a phone boundary at ids[begin]. It is shared with other arcs if it is the arc's last."""
        cdef int exit = 0
        if self.phone_end(ids, begin, length, &exit) < length:
            return self.new_node()
        return self.node_at(following, ids + begin, length - begin, exit)

    cdef inline int phone_end(self, const int *ids, int at, int length, int *exit) noexcept nogil:
        """Where the next phone begins, or `length`. A phone ends after its exit and the self-loops that trail it."""
        while at < length and not exit[0]:
            if self.after_exit[ids[at]] >= 0:
                exit[0] = ids[at]
            at += 1
        while at < length and ids[at] == self.after_exit[exit[0]]:
            at += 1
        return at

    cdef inline int new_node(self) noexcept nogil:
        self.num_nodes += 1
        return self.num_nodes - 1

    cdef int node_at(self, int state, const int *ids, int length, int exit) except -1 nogil:
        cdef int item = self.first_pending[state]
        cdef Pending *known
        while item >= 0:
            known = &self.pending[item]
            if known.length == length and not memcmp(self.pool.data() + known.begin, ids, 4 * length):
                return known.node
            item = known.next
            self.budget -= 1
        self.pending.push_back(Pending(self.new_node(), self.pool.size(), length, exit, self.first_pending[state]))
        self.first_pending[state] = self.pending.size() - 1
        self.pool.insert(self.pool.end(), ids, ids + length)
        return self.num_nodes - 1

    cdef int join(self, int item, const int *ids, int length) except -1 nogil:
        """Sets `joined` to a pending string followed by `ids`."""
        cdef int *begin = self.pool.data() + self.pending[item].begin
        self.joined.assign(begin, begin + self.pending[item].length)
        self.joined.insert(self.joined.end(), ids, ids + length)
        self.budget -= self.joined.size() + 1
        if self.budget < 0:
            self.fault = "it grows too large when cut into phones"
        return 0

    cdef inline int intern_joined(self, int end_time) except -1 nogil:
        return self.intern(end_time - self.joined.size(), self.joined.data(), self.joined.size())

    cdef int intern(self, int start, const int *ids, int length) except -1 nogil:
        if length == 0:
            return 0
        cdef uint64_t code = start
        cdef int i
        for i in range(length):
            code = code * 33 + ids[i]
        cdef int *bucket = &self.buckets[(code * 0x9E3779B97F4A7C15ULL >> 32) & (self.buckets.size() - 1)]
        cdef int known = bucket[0]
        while known:
            if (
                self.start[known] == start
                and self.offsets[known + 1] - self.offsets[known] == length
                and not memcmp(&self.ids[self.offsets[known]], ids, 4 * length)
            ):
                return known
            known = self.chain[known]

        cdef int strays = 0
        for i in range(length):
            strays |= self.phone[ids[i]] ^ self.phone[ids[0]]
        if strays:
            self.fault = "its transition-ids do not spell phones of the model, so it comes from another tree"
        self.chain.push_back(bucket[0])
        bucket[0] = self.start.size()
        self.start.push_back(start)
        self.ids.insert(self.ids.end(), ids, ids + length)
        self.offsets.push_back(self.ids.size())
        return bucket[0]

    cdef inline int emit(self, int source, int target, int segment, int origin) except -1 nogil:
        self.source.push_back(source)
        self.target.push_back(target)
        self.segment.push_back(segment)
        self.origin.push_back(origin)
        return 0
