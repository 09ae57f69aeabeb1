"""Cuts lattices into arcs of one phone each, and numbers the distinct segments under those arcs.

An arc of a Kaldi lattice starts and ends anywhere within phones. So each input state becomes one node per *pending*
string: the transition-ids of the phone that is under way there. The node stands at the time when that phone began.
An input arc in which no phone ends becomes an arc with the empty segment, number 0.

The whole phones within an arc form a chain that ends at such a node. Chains that end alike share their nodes, so each
pending string is the root of a tree of them.

Arcs come out in topological order: all that enter a node before any that leaves it.
"""

from libc.math cimport isfinite
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy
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


cdef cppclass Graph:
    vector[int] source, target, segment, word
    vector[int] cost  # the bits of floats
    vector[int] node_offsets, arc_offsets


cdef class PhoneCutter:
    cdef const int[::1] after_exit
    cdef const int[::1] phone
    cdef Py_ssize_t budget
    cdef const char *fault

    # The batch so far: its graphs and its segments, and how much of those has been kept.
    cdef vector[Graph] graphs
    cdef vector[int] segment_phone, start, offsets, ids
    cdef size_t kept_utterances, kept_segments

    # A chained hash table over the segments of this utterance.
    cdef vector[int] buckets, chain

    # The lattice being cut.
    cdef Graph *graph
    cdef vector[Pending] pending
    cdef vector[Link] links  # by node
    cdef vector[int] first_child  # by node
    cdef vector[int] first_pending, last_linked, time  # by state
    cdef vector[int] pool, joined, boundaries
    cdef const int *word
    cdef const float *cost

    def __init__(self, const int[::1] phone, int num_graphs, Py_ssize_t num_ids):
        self.phone, self.kept_segments = phone, 1
        self.ids.reserve(num_ids)
        self.offsets.push_back(0)
        self.graphs.resize(num_graphs)

    def begin(self, const int[::1] after_exit, Py_ssize_t num_ids, Py_ssize_t budget):
        self.after_exit, self.budget = after_exit, budget
        self.fault = NULL
        self.buckets.assign(1 << (num_ids // 8 + 1).bit_length(), 0)
        self.drop_unkept()

    def keep(self):
        self.kept_utterances += 1
        self.kept_segments = self.start.size()

    def finish(self):
        self.drop_unkept()
        graphs = []
        for i in range(self.graphs.size()):
            graph = &self.graphs[i]
            offsets = to_ints(graph.node_offsets), to_ints(graph.arc_offsets)
            arcs = to_ints(graph.source), to_ints(graph.target), to_ints(graph.segment), to_ints(graph.word)
            graphs.append((*offsets, *arcs, to_ints(graph.cost).view("f4")))
        return (to_ints(self.segment_phone), to_ints(self.start), to_ints(self.offsets), to_ints(self.ids)), graphs

    cdef int drop_unkept(self) except -1:
        self.segment_phone.resize(self.kept_segments)
        self.start.resize(self.kept_segments)
        self.chain.resize(self.kept_segments)
        self.offsets.resize(self.kept_segments + 1)
        self.ids.resize(self.offsets.back())
        for i in range(self.graphs.size()):
            graph = &self.graphs[i]
            graph.node_offsets.resize(self.kept_utterances + 1)
            graph.arc_offsets.resize(self.kept_utterances + 1)
            graph.source.resize(graph.arc_offsets.back())
            graph.target.resize(graph.arc_offsets.back())
            graph.segment.resize(graph.arc_offsets.back())
            graph.word.resize(graph.arc_offsets.back())
            graph.cost.resize(graph.arc_offsets.back())
        return 0

    def cut(self, int graph, lattice, const int[::1] order, int first_frame):
        cdef const int[::1] source = lattice.source, target = lattice.target, word = lattice.word
        cdef const int[::1] offsets = lattice.offsets, all_ids = lattice.transition_ids
        cdef const float[::1] cost = lattice.graph_cost
        cdef const int *ids = &all_ids[0]
        cdef Py_ssize_t i
        cdef int arc, state, item, end = lattice.num_states
        cdef unsigned largest = 0
        self.graph, self.word, self.cost = &self.graphs.at(graph), &word[0], &cost[0]
        with nogil:
            for i in range(all_ids.shape[0]):
                largest = max(largest, <unsigned>ids[i] - 1)
            if largest >= self.phone.shape[0] - 1:
                self.fault = "it has a transition-id that the model lacks, so it comes from another tree"
            self.reset(end + 1, source[order[0]], first_frame)
            for i in range(order.shape[0]):
                arc = order[i]
                if not isfinite(cost[arc]):
                    self.fault = "it has a cost that is not finite"
                if self.fault:
                    break
                self.emit_chains(source[arc])
                state = end if target[arc] < 0 else target[arc]
                self.cut_arc(arc, source[arc], state, ids + offsets[arc], offsets[arc + 1] - offsets[arc])

            # Whatever is pending at the end is the last phone, whole or not.
            self.emit_chains(end)
            item = self.first_pending[end]
            while item >= 0 and not self.fault:
                self.join(item, NULL, 0)
                self.emit(self.pending[item].node, self.links.size(), self.intern_joined(self.time[end]), -1)
                item = self.pending[item].next
        if self.fault:
            raise ValueError(self.fault.decode())
        self.graph.node_offsets.push_back(self.graph.node_offsets.back() + self.links.size() + 1)
        self.graph.arc_offsets.push_back(self.graph.source.size())
        return self.time[end] - first_frame

    cdef int reset(self, int num_states, int start, int first_frame) except -1 nogil:
        self.pending.clear()
        self.links.clear()
        self.first_child.clear()
        self.pool.clear()
        self.first_pending.assign(num_states, -1)
        self.time.assign(num_states, -1)
        self.last_linked.assign(num_states, -1)
        self.time[start] = first_frame
        return self.node_at(start, NULL, 0, 0)

    cdef int cut_arc(self, int arc, int state, int following, const int *ids, int length) except -1 nogil:
        cdef int now = self.time[state], item = self.first_pending[state]
        cdef int head, exit, longer, node = -1, node_head = -1
        if self.time[following] >= 0 and self.time[following] != now + length:
            self.fault = "its paths differ in length"
        self.time[following] = now + length
        while item >= 0 and not self.fault:
            exit = self.pending[item].exit
            head = self.phone_end(ids, 0, length, &exit)
            self.join(item, ids, head)
            if head == length:
                longer = self.node_at(following, self.joined.data(), self.joined.size(), exit)
                self.emit(self.pending[item].node, longer, 0, arc)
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
        # The sum ignores order, which seldom is all that differs, and so can be vectorised.
        cdef uint64_t code = start * 8191ULL + length
        cdef unsigned total = 0
        cdef int i
        for i in range(length):
            total += <unsigned>ids[i] * <unsigned>ids[i]
        code = code * 1000003 + total
        cdef int *bucket = &self.buckets[(code * 0x9E3779B97F4A7C15ULL >> 32) & (self.buckets.size() - 1)]
        cdef int known = bucket[0]
        while known:
            if self.start[known] == start and self.holds(known, ids, length):
                return known
            known = self.chain[known]
            self.budget -= 1

        cdef int strays = 0
        for i in range(length):
            strays |= self.phone[ids[i]] ^ self.phone[ids[0]]
        if strays:
            self.fault = "its transition-ids do not spell phones of the model, so it comes from another tree"
        self.chain.push_back(bucket[0])
        bucket[0] = self.start.size()
        self.segment_phone.push_back(self.phone[ids[0]])
        self.start.push_back(start)
        self.ids.insert(self.ids.end(), ids, ids + length)
        self.offsets.push_back(self.ids.size())
        return bucket[0]

    cdef inline int emit(self, int source, int target, int segment, int origin) except -1 nogil:
        """`origin` is the input arc whose word and cost the new one carries, or -1."""
        cdef int cost = 0, first_node = self.graph.node_offsets.back()
        if origin >= 0:
            memcpy(&cost, &self.cost[origin], 4)
        self.graph.source.push_back(first_node + source)
        self.graph.target.push_back(first_node + target)
        self.graph.segment.push_back(segment)
        self.graph.word.push_back(self.word[origin] if origin >= 0 else 0)
        self.graph.cost.push_back(cost)
        return 0
