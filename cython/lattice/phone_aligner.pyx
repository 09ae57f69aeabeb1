"""Phone alignment: cuts lattices into arcs of one phone each, and numbers the distinct segments under those arcs.

An arc of a Kaldi lattice starts and ends anywhere within phones. So each input state becomes one node per *pending*
string: the transition-ids of the phone that is under way there. The node stands at the time when that phone began.
An input arc in which no phone ends becomes an arc with the empty segment, number 0.

The whole phones within an arc form a chain that ends at such a node. Chains that end alike share their nodes, so each
pending string is the root of a tree of them.

In a state-level lattice, the pending strings multiply with every frame of a phone. Such a lattice is cut *in pieces*:
each arc keeps its own frames, a state is split only by which phone is under way and since when, and an arc with no
frames marks each phone where it ends.

Arcs come out in topological order: all that enter a node before any that leaves it.
"""

from libc.math cimport isfinite
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy
from libcpp.vector cimport vector

from topological cimport Arcs, sort_arcs
from vectors cimport to_ints

cdef const char *NOT_PHONES = "has transition-ids that do not spell phones of the model, so it comes from another tree"


cdef struct Input:  # a lattice
    Arcs arcs
    const int *word
    const float *cost
    const int *ids


cdef struct Utterance:
    const int *after_exit
    int num_buckets, length
    Py_ssize_t budget, budget_in_pieces
    # The first lattice at fault, or -1; and then either the reason or its length.
    int culprit, found_length
    const char *fault


cdef struct Pending:
    int node
    int begin, length  # within `pool`
    int exit  # the exit transition, if the string holds one
    int next  # another pending string at the same state, or -1
    int phone  # only in pieces, where the string itself is not kept


cdef struct Link:  # the one arc that leaves a node of a chain
    int target, segment
    int sibling  # another node with the same target, or -1
    int earlier  # the previous node made for chains into the same state, or -1


cdef cppclass Graph:
    vector[int] source, target, segment, word
    vector[int] cost  # the bits of floats
    vector[int] node_offsets, arc_offsets


cdef class PhoneAligner:
    """Phone-aligns a batch: call `add` for each utterance, and then `finish` once. The constructor holds the GIL.

    Args:
        phone: (transition-ids + 1,), kept and read. The phone of each transition-id.
        num_graphs: The lattices per utterance, such as a denominator and a reference. They share their segments.
    """

    cdef const int[::1] phone
    cdef vector[Input] inputs  # by utterance, and then by graph
    cdef vector[Utterance] utterances
    cdef list held  # the arrays that those point into

    # The utterance being aligned.
    cdef const int *after_exit
    cdef Py_ssize_t budget
    cdef bint in_pieces
    cdef const char *fault

    # The batch so far: its graphs and its segments, and how much of those has been kept.
    cdef vector[Graph] graphs
    cdef vector[int] segment_phone, start, duration, offsets, ids, frame_offsets
    cdef size_t kept_segments

    # A chained hash table over the segments of this utterance.
    cdef vector[int] buckets, chain

    # The lattice being aligned.
    cdef Graph *graph
    cdef vector[Pending] pending
    cdef vector[Link] links  # by node
    cdef vector[int] first_child  # by node
    cdef vector[int] first_pending, last_linked, time  # by state
    cdef vector[int] order, pool, joined, boundaries
    cdef Input *lattice

    def __init__(self, const int[::1] phone, int num_graphs):
        self.phone, self.kept_segments, self.held = phone, 1, []
        self.offsets.push_back(0)
        self.frame_offsets.push_back(0)
        self.graphs.resize(num_graphs)

    def add(self, lattices, const int[::1] after_exit, int length, Py_ssize_t budget, Py_ssize_t budget_in_pieces):
        """Queues an utterance. Holds the GIL, and copies nothing: the arrays are read by `finish`.

        Args:
            lattices: A `Lattice` for each graph. The lengths of each one's arrays must agree, which is not checked.
            after_exit: (transition-ids + 1,). -1 unless a transition-id leaves its phone; then the self-loop that may
                trail it, or 0.
            length: The frames that every lattice must have, or -1 for those of the first.
            budget: The most steps that the alignment may take, which bounds its time and memory.
            budget_in_pieces: Likewise for a second try, in pieces, if that is not enough; or 0 for no second try.

        Raises:
            ValueError: If the number of lattices is not that of the graphs.
        """
        cdef const int[::1] source, target, word, offsets, ids
        cdef const float[::1] cost
        cdef Py_ssize_t size = 0
        cdef Arcs arcs
        if len(lattices) != <int>self.graphs.size():
            raise ValueError("need a lattice for each graph")
        for lattice in lattices:
            source, target, word, cost = lattice.source, lattice.target, lattice.word, lattice.graph_cost
            offsets, ids = lattice.offsets, lattice.transition_ids
            arcs = Arcs(
                source.shape[0], ids.shape[0], lattice.num_states, lattice.start, &source[0], &target[0], &offsets[0]
            )
            self.inputs.push_back(Input(arcs, &word[0], &cost[0], &ids[0]))
            size += ids.shape[0]
        cdef int num_buckets = 1 << (size // 8 + 1).bit_length()
        self.utterances.push_back(Utterance(&after_exit[0], num_buckets, length, budget, budget_in_pieces, -1, 0, NULL))
        self.held.append((lattices, after_exit.base))

    def finish(self):
        """Aligns the queued utterances, leaving out those with a fault. Releases the GIL.

        Returns:
            A tuple of four. Its arrays are int32, but for the float32 costs.

            - Where each kept utterance's frames begin, (kept + 1,).
            - The fields of `Segments`: phone and first frame, (segments,); offsets, (segments + 1,); the
              transition-ids end to end; and duration, (segments,).
            - For each graph, the fields of an `ArcGraph`: node and arc offsets, (kept + 1,); and source, target,
              segment, word and graph cost, (arcs,).
            - The faults, by the utterance's place in the queue. Each is the graph at fault, the reason (None if it is
              the length), the length found and the length expected.
        """
        cdef size_t i, size = 0
        cdef Utterance *each
        with nogil:
            for i in range(self.inputs.size()):
                size += self.inputs[i].arcs.num_ids
            self.ids.reserve(size)
            for i in range(self.utterances.size()):
                each = &self.utterances[i]
                self.align_utterance(each, &self.inputs[i * self.graphs.size()], False)
                if each.culprit >= 0 and self.budget < 0 and each.budget_in_pieces:
                    self.align_utterance(each, &self.inputs[i * self.graphs.size()], True)
            self.drop_unkept()
        graphs, faults = [], {}
        for i in range(self.graphs.size()):
            graph = &self.graphs[i]
            offsets = to_ints(graph.node_offsets), to_ints(graph.arc_offsets)
            arcs = to_ints(graph.source), to_ints(graph.target), to_ints(graph.segment), to_ints(graph.word)
            graphs.append((*offsets, *arcs, to_ints(graph.cost).view("f4")))
        for i in range(self.utterances.size()):
            each = &self.utterances[i]
            if each.culprit >= 0:
                faults[i] = each.culprit, each.fault.decode() if each.fault else None, each.found_length, each.length
        segments = to_ints(self.segment_phone), to_ints(self.start), to_ints(self.offsets), to_ints(self.ids)
        return to_ints(self.frame_offsets), (*segments, to_ints(self.duration)), graphs, faults

    cdef int drop_unkept(self) except -1 nogil:
        cdef size_t i
        self.segment_phone.resize(self.kept_segments)
        self.start.resize(self.kept_segments)
        self.duration.resize(self.kept_segments)
        self.chain.resize(self.kept_segments)
        self.offsets.resize(self.kept_segments + 1)
        self.ids.resize(self.offsets.back())
        for i in range(self.graphs.size()):
            graph = &self.graphs[i]
            graph.node_offsets.resize(self.frame_offsets.size())
            graph.arc_offsets.resize(self.frame_offsets.size())
            graph.source.resize(graph.arc_offsets.back())
            graph.target.resize(graph.arc_offsets.back())
            graph.segment.resize(graph.arc_offsets.back())
            graph.word.resize(graph.arc_offsets.back())
            graph.cost.resize(graph.arc_offsets.back())
        return 0

    cdef int align_utterance(self, Utterance *utterance, Input *lattices, bint in_pieces) except -1 nogil:
        cdef size_t i
        cdef int length
        cdef const char *fault
        self.after_exit, self.in_pieces, utterance.culprit = utterance.after_exit, in_pieces, -1
        self.budget = utterance.budget_in_pieces if in_pieces else utterance.budget
        self.buckets.assign(utterance.num_buckets, 0)
        self.drop_unkept()
        for i in range(self.graphs.size()):
            self.graph, self.lattice = &self.graphs[i], &lattices[i]
            fault = sort_arcs(self.lattice.arcs, self.order)
            self.fault = fault if fault[0] else NULL
            length = 0 if self.fault else self.align_lattice() - self.frame_offsets.back()
            if utterance.length < 0 and not self.fault:
                utterance.length = length
            if self.fault or length == 0 or length != utterance.length:
                utterance.culprit, utterance.fault, utterance.found_length = i, self.fault, length
                return 0
        self.frame_offsets.push_back(self.frame_offsets.back() + utterance.length)
        self.kept_segments = self.start.size()
        return 0

    cdef int align_lattice(self) except -2 nogil:
        """Returns the frame at which it ends."""
        cdef Input *lattice = self.lattice
        cdef Arcs arcs = lattice.arcs
        cdef int i, arc, state, begin, item, segment, end = arcs.num_states
        cdef unsigned largest = 0
        for i in range(arcs.num_ids):
            largest = max(largest, <unsigned>lattice.ids[i] - 1)
        if largest >= self.phone.shape[0] - 1:
            self.fault = "has a transition-id that the model lacks, so it comes from another tree"
        self.reset(end + 1, arcs.start, self.frame_offsets.back())
        for arc in self.order:
            if not isfinite(lattice.cost[arc]):
                self.fault = "has a cost that is not finite"
            if self.fault:
                break
            self.emit_chains(arcs.source[arc])
            state, begin = end if arcs.target[arc] < 0 else arcs.target[arc], arcs.offsets[arc]
            self.cut_arc(arc, arcs.source[arc], state, lattice.ids + begin, arcs.offsets[arc + 1] - begin)

        # Whatever is pending at the end is the last phone, whole or not.
        self.emit_chains(end)
        item = self.first_pending[end]
        while item >= 0 and not self.fault:
            if self.in_pieces:
                segment = self.intern_mark(self.pending[item], self.time[end])
            else:
                self.join(item, NULL, 0)
                segment = self.intern_joined(self.time[end])
            self.emit(self.pending[item].node, self.links.size(), segment, -1)
            item = self.pending[item].next
        self.graph.node_offsets.push_back(self.graph.node_offsets.back() + self.links.size() + 1)
        self.graph.arc_offsets.push_back(self.graph.source.size())
        return self.time[end]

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
            self.fault = "has paths that differ in length"
        self.time[following] = now + length
        while item >= 0 and self.in_pieces and not self.fault:
            self.cut_in_pieces(arc, self.pending[item], following, ids, length, now)
            item = self.pending[item].next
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

    cdef int cut_in_pieces(self, int arc, Pending under_way, int following, const int *ids, int length,
                           int now) except -1 nogil:
        """Leads one node along an arc. Only the first new arc carries its word and cost."""
        cdef int begin = 0, end, piece, node
        while True:
            end = self.phone_end(ids, begin, length, &under_way.exit)
            piece = 0
            if end > begin:
                if under_way.length and under_way.phone != self.phone[ids[begin]]:
                    self.fault = NOT_PHONES
                under_way.phone, under_way.length = self.phone[ids[begin]], under_way.length + end - begin
                piece = self.intern(under_way.phone, now + begin, 0, ids + begin, end - begin)
            self.spend(end - begin + 1)
            if end == length:
                return self.emit(under_way.node, self.node_in_phone(following, under_way), piece, arc)
            if piece:
                node = self.new_node()
                self.emit(under_way.node, node, piece, arc)
                under_way.node, arc = node, -1
            node = self.new_node()
            self.emit(under_way.node, node, self.intern_mark(under_way, now + end), arc)
            under_way, arc, begin = Pending(node, 0, 0, 0, -1, 0), -1, end

    cdef int node_in_phone(self, int state, Pending under_way) except -1 nogil:
        """As `node_at`, but all the strings of one phone and length share a node."""
        cdef int item = self.first_pending[state]
        cdef Pending *known
        while item >= 0:
            known = &self.pending[item]
            if known.length == under_way.length and known.exit == under_way.exit and known.phone == under_way.phone:
                return known.node
            item = known.next
        under_way.node, under_way.next = self.new_node(), self.first_pending[state]
        self.first_pending[state] = self.pending.size()
        self.pending.push_back(under_way)
        return under_way.node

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
                segment, child = self.intern_phone(now + begin, ids + begin, end - begin), self.new_node()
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
        return self.offsets[segment + 1] - begin == length and not memcmp(self.ids.data() + begin, ids, 4 * length)

    cdef inline int phone_end(self, const int *ids, int at, int length, int *exit) noexcept nogil:
        """Where the next phone begins, or `length`. A phone ends after its exit and the self-loops that trail it."""
        cdef const int *after_exit = self.after_exit
        if not exit[0]:
            while at < length and after_exit[ids[at]] < 0:
                at += 1
            if at == length:
                return at
            exit[0], at = ids[at], at + 1
        cdef int loop = after_exit[exit[0]]
        while at < length and ids[at] == loop:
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
        self.pending.push_back(Pending(self.new_node(), self.pool.size(), length, exit, self.first_pending[state], 0))
        self.first_pending[state] = self.pending.size() - 1
        self.pool.insert(self.pool.end(), ids, ids + length)
        return self.pending.back().node

    cdef int join(self, int item, const int *ids, int length) except -1 nogil:
        """Sets `joined` to a pending string followed by `ids`."""
        cdef int *begin = self.pool.data() + self.pending[item].begin
        self.joined.assign(begin, begin + self.pending[item].length)
        self.joined.insert(self.joined.end(), ids, ids + length)
        self.spend(self.joined.size() + 1)
        return 0

    cdef inline void spend(self, Py_ssize_t steps) noexcept nogil:
        self.budget -= steps
        if self.budget < 0:
            self.fault = "grows too large when cut into phones: determinize it, with lattice-determinize-pruned"

    cdef inline int intern_joined(self, int end_time) except -1 nogil:
        return self.intern_phone(end_time - self.joined.size(), self.joined.data(), self.joined.size())

    cdef inline int intern_phone(self, int start, const int *ids, int length) except -1 nogil:
        return self.intern(self.phone[ids[0]], start, length, ids, length) if length else 0

    cdef inline int intern_mark(self, Pending ended, int end_time) except -1 nogil:
        return self.intern(ended.phone, end_time - ended.length, ended.length, NULL, 0) if ended.length else 0

    cdef int intern(self, int phone, int start, int duration, const int *ids, int length) except -1 nogil:
        # The sum ignores order, which seldom is all that differs, and so can be vectorised.
        cdef uint64_t code = start * 8191ULL + duration
        cdef unsigned total = 0
        cdef int i
        for i in range(length):
            total += <unsigned>ids[i] * <unsigned>ids[i]
        code = code * 1000003 + total
        cdef int *bucket = &self.buckets[(code * 0x9E3779B97F4A7C15ULL >> 32) & (self.buckets.size() - 1)]
        cdef int known = bucket[0]
        while known:
            if self.start[known] == start and self.duration[known] == duration and self.segment_phone[known] == phone:
                if self.holds(known, ids, length):
                    return known
            known = self.chain[known]
            self.budget -= 1

        cdef int strays = 0
        for i in range(length):
            strays |= self.phone[ids[i]] ^ phone
        if strays:
            self.fault = NOT_PHONES
        self.chain.push_back(bucket[0])
        bucket[0] = self.start.size()
        self.segment_phone.push_back(phone)
        self.duration.push_back(duration)
        self.start.push_back(start)
        self.ids.insert(self.ids.end(), ids, ids + length)
        self.offsets.push_back(self.ids.size())
        return bucket[0]

    cdef inline int emit(self, int source, int target, int segment, int origin) except -1 nogil:
        """`origin` is the input arc whose word and cost the new one carries, or -1."""
        cdef int cost = 0, first_node = self.graph.node_offsets.back()
        if origin >= 0:
            memcpy(&cost, &self.lattice.cost[origin], 4)
        self.graph.source.push_back(first_node + source)
        self.graph.target.push_back(first_node + target)
        self.graph.segment.push_back(segment)
        self.graph.word.push_back(self.lattice.word[origin] if origin >= 0 else 0)
        self.graph.cost.push_back(cost)
        return 0
