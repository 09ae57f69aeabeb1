// Compositions whose arcs are made on demand: of two graphs, and of the context transducer C with a graph.
#pragma once

#include "transducer.h"

namespace transducer {

// left ∘ right. Between two matched labels the left's epsilons go before the right's, so that no path comes twice.
class Composition {
 public:
  // It sorts the arcs of both.
  Composition(Graph &left, Graph &right) : left_(left), right_(right) {
    left.sort_by(&Arc::olabel);
    right.sort_by(&Arc::ilabel);
  }

  Key start() const { return key(left_.initial, right_.initial); }

  float final(Key state) const {
    const float cost = left_.finals[left_of(state)];
    return cost == kInfinity ? cost : cost + right_.finals[right_of(state)];
  }

  template <class Visit>
  void for_arcs(Key state, Visit visit) const {
    const int left = left_of(state), right = right_of(state);
    auto writers = left_.leaving(left);
    const bool left_waits = state & 1, left_has_epsilons = writers.size() && !writers[0].olabel;
    for (; writers.size() && !writers[0].olabel; ++writers.first)
      if (!left_waits) visit(writers[0].ilabel, 0, writers[0].weight, key(writers[0].target, right));
    if (!writers.size() && left_.finals[left] == kInfinity) return;

    auto readers = right_.leaving(right);
    for (; readers.size() && !readers[0].ilabel; ++readers.first)
      visit(0, readers[0].olabel, readers[0].weight, key(left, readers[0].target) | left_has_epsilons);

    const auto join = [&](const Arc &writer, const Arc &reader) {
      visit(writer.ilabel, reader.olabel, writer.weight + reader.weight, key(writer.target, reader.target));
    };
    if (writers.size() < readers.size()) {
      for (const Arc &writer : writers)
        for (const Arc &reader : with_label<&Arc::ilabel>(readers, writer.olabel)) join(writer, reader);
    } else {
      for (const Arc &reader : readers)
        for (const Arc &writer : with_label<&Arc::olabel>(writers, reader.ilabel)) join(writer, reader);
    }
  }

 private:
  // The lowest bit is set once the right has taken an epsilon, after which the left may not.
  static Key key(int left, int right) { return Key(left) << 32 | Key(right) << 1; }
  static int left_of(Key state) { return state >> 32; }
  static int right_of(Key state) { return uint32_t(state) >> 1; }

  // By a binary search with no branch on the labels, since none could be predicted. There must be some arcs.
  template <int Arc::*side>
  static Span<const Arc> with_label(Span<const Arc> arcs, int label) {
    const Arc *first = arcs.begin();
    for (size_t count = arcs.size(); count > 1; count -= count / 2)
      first += count / 2 * (first[count / 2].*side < label);
    first += first->*side < label;
    const Arc *last = first;
    while (last != arcs.end() && last->*side == label) ++last;
    return {first, last};
  }

  const Graph &left_, &right_;
};

// C ∘ graph, for a graph that reads phones. A state remembers the last `width - 1` of them, with 0 beyond either end.
//
// An input label is the number of a window of phones. A window with no central phone stands for a disambiguation
// symbol, whose negative it holds. All zeros is the symbol that is read while the first phone's right context comes in.
class InContext {
 public:
  InContext(const Graph &graph, std::vector<int> symbols, int width, int centre)
      : graph_(graph), symbols_(std::move(symbols)), centre_(centre), delay_(width - 1 - centre), window_(width) {
    std::sort(symbols_.begin(), symbols_.end());
    histories_.number(std::vector<int>(width - 1));
    windows.number({});  // epsilon
  }

  Sequences<int> windows;

  Key start() const { return key(0, graph_.initial); }

  // The states from `graph_.size()` on count the zeros that have been read after the end.
  float final(Key state) const {
    const int inner = uint32_t(state);
    return !delay_ ? graph_.finals[inner] : inner == graph_.size() + delay_ - 1 ? 0 : kInfinity;
  }

  template <class Visit>
  void for_arcs(Key state, Visit visit) {
    const int history = state >> 32, inner = uint32_t(state), end = graph_.size();
    const auto read = [&](int phone, int olabel, float weight, int target) {
      *std::copy(histories_[history].begin(), histories_[history].end(), window_.begin()) = phone;
      const int next = histories_.number(window_.data() + 1, window_.data() + window_.size());
      visit(window_[centre_] ? windows.number(window_) : symbol(0), olabel, weight, key(next, target));
    };
    if (inner >= end) {
      if (inner < end + delay_ - 1) read(0, 0, 0, inner + 1);
      return;
    }
    for (const Arc &arc : graph_.leaving(inner)) {
      if (arc.ilabel && !std::binary_search(symbols_.begin(), symbols_.end(), arc.ilabel))
        read(arc.ilabel, arc.olabel, arc.weight, arc.target);
      else
        visit(arc.ilabel ? symbol(arc.ilabel) : 0, arc.olabel, arc.weight, key(history, arc.target));
    }
    if (delay_ && graph_.finals[inner] != kInfinity) read(0, 0, graph_.finals[inner], end);
  }

 private:
  static Key key(int history, int inner) { return Key(history) << 32 | inner; }

  int symbol(int label) {
    std::fill(window_.begin(), window_.end(), 0);
    window_[centre_] = -label;
    return windows.number(window_);
  }

  const Graph &graph_;
  std::vector<int> symbols_;
  const int centre_, delay_;
  std::vector<int> window_;
  Sequences<int> histories_;
};

}  // namespace transducer
