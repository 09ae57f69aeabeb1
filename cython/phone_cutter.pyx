"""Cuts lattices into arcs of one phone each, and numbers the distinct segments under those arcs.

An arc of a Kaldi lattice starts and ends anywhere within phones. So each input state becomes one node per *pending*
string: the transition-ids of the phone that is under way there. The node stands at the time when that phone began.
An input arc in which no phone ends becomes an arc with the empty segment, number 0.

The whole phones within an arc form a chain that ends at such a node. Chains that end alike share their nodes, so each
pending string is the root of a tree of them.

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


cdef struct Link:  # the one arc that leaves a node of a chain
    int target, segment
    int sibling  # another node with the same target, or -1
    int earlier  # the previous node made for chains into the same state, or -1


cdef class PhoneCutter:
    cdef const int[::1] after_exit
    cdef const int[::1] phone
    cdef Py_ssize_t budget
    cdef const char *fault

    # The segments, with a chained hash table over them.
    cdef vector[int] start, offsets, ids, buckets, chain

    # The lattice being cut.
    cdef vector[Pending] pending
    cdef vector[Link] links  # by node
    cdef vector[int] first_child  # by node
    cdef vector[int] first_pending, last_linked, time  # by state
    cdef vector[int] pool, joined, boundaries
    cdef vector[int] source, target, segment, origin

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
                largest = max(largest, <unsigned>(&ids[0])[i] - 1)
            if largest >= self.phone.shape[0] - 1:
                self.fault = "it has a transition-id that the model lacks, so it comes from another tree"
            self.reset(num_states + 1, source[order[0]])
            for i in range(order.shape[0]):
                if self.fault:
                    break
                arc = order[i]
                self.emit_chains(source[arc])
                state = end if target[arc] < 0 else target[arc]
                self.cut_arc(arc, source[arc], state, &ids[0] + offsets[arc], offsets[arc + 1] - offsets[arc])

            # Whatever is pending at the end is the last phone, whole or not.
            self.emit_chains(end)
            item = self.first_pending[end]
            while item >= 0 and not self.fault:
                self.join(item, NULL, 0)
                self.emit(self.pending[item].node, self.links.size(), self.intern_joined(self.time[end]), -1)
                item = self.pending[item].next
        if self.fault:
            raise ValueError(self.fault.decode())
        arcs = to_ints(self.source), to_ints(self.target), to_ints(self.segment), to_ints(self.origin)
        return *arcs, self.links.size() + 1, self.time[end]

    cdef int reset(self, int num_states, int start) except -1 nogil:
        self.pending.clear()
        self.links.clear()
        self.first_child.clear()
        self.pool.clear()
        self.source.clear()
        self.target.clear()
        self.segment.clear()
        self.origin.clear()
        self.first_pending.assign(num_states, -1)
        self.time.assign(num_states, -1)
        self.last_linked.assign(num_states, -1)
        self.time[start] = 0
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
                if head != node_head:  # nearly always the same for every pending string
                    node, node_head = self.chain_from(following, ids, head, length, now), head
                self.emit(self.pending[item].node, node, self.intern_joined(now + head), arc)
            item = self.pending[item].next
        return 0

    cdef int chain_from(self, int state, const int *ids, int begin, int length, int now) except -1 nogil:
        """The node from which ids[begin:length] leads into `state`. `begin` is the start of a phone."""
        cdef int exit = 0, node, child, segment, end
        self.boundaries.clear()
        while begin < length:
            self.boundaries.push_back(begin)
            exit = 0
            begin = self.phone_end(ids, begin, length, &exit)
        end = self.boundaries.back()
        node = self.node_at(state, ids + end, length - end, exit)
        while self.boundaries.size() > 1:
            self.boundaries.pop_back()
            begin, child = self.boundaries.back(), self.first_child[node]
            while child >= 0 and not self.holds(self.links[child].segment, ids + begin, end - begin):
                child = self.links[child].sibling
                self.budget -= 1
            if child < 0:
                segment, child = self.intern(now + begin, ids + begin, end - begin), self.new_node()
                self.links[child] = Link(node, segment, self.first_child[node], self.last_linked[state])
                self.first_child[node] = self.last_linked[state] = child
            node, end = child, begin
        return node

    cdef int emit_chains(self, int state) except -1 nogil:
        """Called once all the arcs into `state` are cut. Chains were made backwards, so the latest node goes first."""
        cdef int node = self.last_linked[state]
        while node >= 0:
            self.emit(node, self.links[node].target, self.links[node].segment, -1)
            node = self.links[node].earlier
        self.last_linked[state] = -1
        return 0

    cdef inline bint holds(self, int segment, const int *ids, int length) noexcept nogil:
        cdef int begin = self.offsets[segment]
        return self.offsets[segment + 1] - begin == length and not memcmp(&self.ids[begin], ids, 4 * length)

    cdef inline int phone_end(self, const int *ids, int at, int length, int *exit) noexcept nogil:
        """Where the next phone begins, or `length`. A phone ends after its exit and the self-loops that trail it."""
        while at < length and not exit[0]:
            if self.after_exit[ids[at]] >= 0:
                exit[0] = ids[at]
            at += 1
        while at < length and ids[at] == self.after_exit[exit[0]]:
            at += 1
        return at

    cdef inline int new_node(self) except -1 nogil:
        self.links.push_back(Link(-1, 0, -1, -1))
        self.first_child.push_back(-1)
        return self.links.size() - 1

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
        return self.pending.back().node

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
            if self.start[known] == start and self.holds(known, ids, length):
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
